"""Rules and statistics, loaded and traced once, so that a fault in a user's code shows before any trial."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax

from jaxassess.errors import InputError, suggest
from jaxassess.io.code import Code, chosen, explained
from jaxassess.management.loop import needs_of
from jaxassess.management.procedures import RULES, Rule, split_parameters
from jaxassess.studies.plan import Plan


class Procedure(NamedTuple):
    rule: Rule
    controls: dict[str, dict[str, Any]]
    """By operating model, since each may have its own reference points."""
    memory: int
    perceives: bool
    tac_years: int


def tried_procedure(
    plan: Plan,
    name: str,
    by_model: Mapping[str, dict[str, Any]],
    tuned: tuple[str, ...] = (),
) -> Procedure:
    """`by_model` has its parameters in each operating model."""
    document, spec = plan.document, plan.spec.procedures[name]
    key, function, tac_years = f"procedures.{name}", chosen(spec.rule, RULES), spec.tac_years
    if not callable(function):
        raise document.error(f"{key}.rule", "it must name a function.")
    declared = inspect.signature(function).parameters
    if "tac_years" in declared and "tac_years" in spec.model_fields_set:
        # A user's rule with a parameter of this name gives it its own meaning.
        by_model, tac_years = {model: {"tac_years": tac_years} | own for model, own in by_model.items()}, 1
    if not any(each.kind is each.VAR_KEYWORD for each in declared.values()):
        for stray in sorted(next(iter(by_model.values())).keys() - declared.keys()):
            choices = suggest(stray, [each for each in list(declared)[1:] if each != "state"])
            raise document.error(f"{key}.{stray}", f"the rule has no such parameter. {choices}")
    try:
        split = {model: split_parameters(function, each, tuned) for model, each in by_model.items()}
        rule, first = next(iter(split.values()))
        hash(rule)
        needs = needs_of(rule, first, tuple(plan.index_names))
    except InputError as failure:
        raise document.error(key, str(failure)) from None
    except Exception as failure:
        raise document.error(key, explained(failure)) from failure
    return Procedure(rule, {model: each[1] for model, each in split.items()}, *needs, tac_years)


def tried_statistic(plan: Plan, label: str, code: Code) -> Any:
    key, function = f"statistics.{label}", code.load()
    names = [*plan.measures, "year", *(f"observed_{name}" for name in plan.index_names)]
    series = dict.fromkeys(names, plan.fixed_tac)
    try:
        shape = jax.eval_shape(lambda run: jax.numpy.asarray(function(run)), series).shape
    except KeyError as failure:
        raise plan.document.error(
            key, f"there is no series {failure}. {suggest(str(failure), names)}"
        ) from None
    except Exception as failure:
        raise plan.document.error(key, explained(failure)) from failure
    if shape:
        raise plan.document.error(key, "its function must return one number.")
    return function
