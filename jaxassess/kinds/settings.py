"""From a model file's estimable values to the engine's parameters."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.inference.parameter_map import ParameterMap, Registry, joined, taken
from jaxassess.inference.parameters import Layout, Parameter
from jaxassess.inference.priors import Beta, LogNormal, Normal
from jaxassess.io.documents import Document
from jaxassess.io.schema import PriorSpec, Setting


class Settings(Registry):
    """Collects parameters under the names of their keys in a model file."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document

    def value(self, key: str, setting: Setting, default: Parameter) -> ParameterMap | np.ndarray:
        """A parameter map if any of the setting is estimated, and otherwise its value.

        `default` gives the shape and scale, and whatever the file leaves out.
        """
        shape, size = np.shape(default.value), np.size(default.value)

        def shaped(stated: Any, otherwise: Any) -> np.ndarray:
            values = np.asarray(otherwise if stated is None else stated)
            if values.size not in (1, size):
                raise self.document.error(key, f"it has {values.size} values, and needs {size}.")
            return np.broadcast_to(values.reshape(shape if values.size > 1 else ()), shape)

        fixed = shaped(setting.fixed, False) | default.fixed
        start = shaped(setting.start, default.value).astype(float)
        lower = shaped(setting.lower, -np.inf if default.lower is None else default.lower)
        upper = shaped(setting.upper, np.inf if default.upper is None else default.upper)
        # A default bound gives way to a stated one on its far side.
        lower = np.where(lower >= upper, -np.inf, lower) if setting.lower is None else lower
        upper = np.where(lower >= upper, np.inf, upper) if setting.upper is None else upper
        if setting.start is None:
            start = np.where(fixed, start, np.clip(start, lower, upper))
        if not np.isfinite(start).all():
            raise self.document.error(key, "it needs a finite starting value. Add start.")
        if fixed.all():
            return start
        # A default bound gives way to a stated start, and fixed elements need none.
        lower = np.where(fixed, -np.inf, lower if setting.lower is not None else np.minimum(lower, start))
        upper = np.where(fixed, np.inf, upper if setting.upper is not None else np.maximum(upper, start))
        prior = default.prior if setting.prior is None else _prior(setting.prior)
        phase = setting.phase or default.phase
        parameter = replace(
            default, value=start, lower=lower, upper=upper, fixed=fixed, prior=prior, phase=phase
        )
        try:
            Layout({key: parameter})
        except InputError as failure:
            raise InputError(f"{self.document.path}: {failure}") from None
        return self.add(key, parameter)

    def steepness(self, setting: Setting, curve: Any) -> ParameterMap | np.ndarray:
        default = Parameter(0.7, lower=0.201, upper=1.0 if curve == "beverton_holt" else 20.0)
        return self.value("recruitment.steepness", setting, default)

    def positive(
        self, key: str, setting: Setting, start: Any = np.nan, labels: list[Any] | None = None, **limits: Any
    ) -> ParameterMap | np.ndarray:
        """A value that is estimated on the log scale."""
        return self.value(key, setting, Parameter(start, log=True, labels=labels, **limits))

    def steps(self, key: str, setting: Setting | None, years: Any, active: np.ndarray) -> Any:
        """By year, a walk's steps on the log scale: one into each `active` year but the first."""
        if setting is None:
            return np.zeros(years.size)
        moves = active & (np.cumsum(active) > 1)
        steps = self.value(
            key, setting, Parameter(0.0 * moves[1:], fixed=~moves[1:], labels=years[1:].tolist())
        )
        return taken(joined([0.0, steps]), np.arange(years.size) * moves)


def _prior(stated: PriorSpec) -> Normal | LogNormal | Beta:
    if stated.distribution == "normal":
        return Normal(np.asarray(stated.mean), stated.sd)
    if stated.distribution == "lognormal":
        return LogNormal(stated.median, stated.sd)
    return Beta(stated.a, stated.b, stated.lower, stated.upper)
