"""What a traced program computes, as a digest; and how much work it does."""

import hashlib
import math
import sys
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Primitive, jaxprs_in_params

_RULES = ("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees")
"""The parameters in which an operation keeps its own rules of differentiation."""
_DESCRIPTIONS = ("Mesh", "AbstractMesh", "NamedSharding", "UnspecifiedValue", "ShapedArray")
"""JAX's classes for an array's shape and place."""
_TURNS = 30
"""A guess at those of a loop that runs until it is done."""


def digest(traced: jax.stages.Traced, *, with_derivatives: bool) -> str | None:
    """Equal digests mean equal results: it covers every operation and constant, and the names of the outputs.

    It is None where the trace does not show all: a call back into Python, another library's operation or, if the
    digest is to stand for the program's derivatives too, a custom rule for them.
    """
    found = hashlib.sha256()

    def add(item: Any) -> None:
        if isinstance(item, ClosedJaxpr):
            add((item.consts, item.jaxpr))
        elif isinstance(item, Jaxpr):
            add_program(item)
        elif type(item).__name__ == "PRNGImpl" and item.name == "threefry2x32":
            add(item.name)
        elif isinstance(item, tuple | list):
            found.update(f"({len(item)}".encode())
            for each in item:
                add(each)
        elif hasattr(item, "__array__") and not isinstance(item, type):
            array = np.asarray(item)
            found.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        elif is_dataclass(item) and type(item).__module__.startswith("jax._src.lax"):
            add([getattr(item, each.name) for each in fields(item)])
        elif _is_plain(item):
            found.update(f"{item!r};".encode())
        else:
            raise TypeError(item)

    def add_program(program: Jaxpr) -> None:
        names: dict[Any, int] = {}

        def define(variables: Any) -> list[str]:
            return [f"{names.setdefault(each, len(names))}{each.aval}" for each in variables]

        def use(variables: Any) -> list[Any]:
            return [
                (str(each.aval), each.val) if isinstance(each, Literal) else names[each] for each in variables
            ]

        add(define([*program.constvars, *program.invars]))
        for step in program.eqns:
            if step.primitive not in _own_primitives():
                raise TypeError(step.primitive)
            settings = [each for each in step.params.items() if with_derivatives or each[0] not in _RULES]
            add((step.primitive.name, repr(step.ctx), use(step.invars), settings, define(step.outvars)))
        add(use(program.outvars))

    try:
        add((traced.jaxpr, str(jax.tree.structure(traced.out_info))))
    except Exception:  # That includes any change in how JAX holds a trace.
        return None
    return found.hexdigest()


def _is_plain(item: Any) -> bool:
    """Whether its `repr` tells all of it."""
    if item is None or isinstance(item, int | float | complex | str | Enum | np.dtype | type | frozenset):
        return True
    return type(item).__name__ in _DESCRIPTIONS


@cache
def _own_primitives() -> set[Primitive]:
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("jax._src.")]
    found = {
        each for module in modules for each in list(vars(module).values()) if isinstance(each, Primitive)
    }
    return {each for each in found if "callback" not in each.name and "ffi" not in each.name}


def work(program: Jaxpr) -> tuple[int, int]:
    """The number of its operations, and roughly how many numbers a run of it computes."""
    operations = numbers = 0
    for step in program.eqns:
        inner = [work(each) for each in jaxprs_in_params(step.params)]
        turns = {"scan": step.params.get("length"), "while": _TURNS}.get(step.primitive.name) or 1
        sizes = [math.prod(getattr(each.aval, "shape", ())) for each in step.outvars]
        operations += 1 + sum(each[0] for each in inner)
        numbers += turns * sum(each[1] for each in inner) if inner else sum(sizes)
    return operations, numbers
