"""A user's recruitment curve and selectivity forms, tried at their starting values before any fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.io.code import explained
from jaxassess.io.documents import Document
from jaxassess.kinds.statistical.spec import RecruitmentSpec, Selectivity

PLACEHOLDER = ""
"""The name of a parameter that only counts the curves, since a form need have none."""


@dataclass(frozen=True)
class CurveByCurve:
    """Shows a user's form one curve at a time, so that `x[-1]` or a sum means what it seems to."""

    form: Callable[..., Array]

    def __call__(self, x: Array, **parameters: Array) -> Array:
        def one(values: dict[str, Array]) -> Array:
            return self.form(x[0], **{name: each[0] for name, each in values.items() if name != PLACEHOLDER})

        return jax.vmap(one)(parameters)


def check_form(document: Document, key: str, form: Any, block: Selectivity, points: np.ndarray) -> None:
    starts = {name: np.asarray(setting.start).flat[0] for name, setting in block.parameters.items()}
    values = _tried(document, f"{key}.form", lambda x, named: form(x, **named), points.astype(float), starts)
    if values.shape != points.shape:
        raise document.error(f"{key}.form", f"it must return one value for each {block.over} in x.")
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise document.error(
            f"{key}.form",
            f"at its starting values it runs from {values.min():g} to {values.max():g}. A selectivity must be "
            "finite, never negative, and somewhere above zero.",
        )


def check_curve(document: Document, curve: Any, spec: RecruitmentSpec) -> None:
    steepness, shape = (np.ravel(each.start or 0.7)[0] for each in (spec.steepness, spec.shape))
    unfished = _tried(document, "recruitment.curve", curve, np.float64(1.0), steepness, shape)
    if unfished.shape or not abs(unfished - 1) < 1e-6:
        raise document.error(
            "recruitment.curve",
            f"it gives {unfished} at a depletion of 1, and must give 1, or ssb0 is not the unfished level. "
            "Divide it by its value there.",
        )


def _tried(document: Document, key: str, function: Any, *arguments: Any) -> np.ndarray:
    try:
        return np.asarray(jax.jit(lambda *traced: jnp.asarray(function(*traced)))(*arguments))
    except Exception as failure:
        raise document.error(key, explained(failure)) from failure
