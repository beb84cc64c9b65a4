"""What a manager knows when a TAC is set. It is all that a procedure is given."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.errors import InputError, suggest


def step(value: Array, smoothing: float) -> Array:
    """1 where `value` is above zero, else 0; while tuning, a slope of about this width."""
    return jax.nn.sigmoid(value / smoothing) if smoothing else jnp.where(value > 0, 1.0, 0.0)


@dataclass(frozen=True)
class Known:
    """The data in hand in one year of one simulation. Windows run to the latest year reported, oldest first."""

    year: Array
    """The year whose TAC is being set."""
    last_tac: Array
    index_names: tuple[str, ...]
    _values: Array
    _logs: Array
    _catches: Array
    _smoothing: float = 0.0
    _windows: list[int] = field(default_factory=list)
    """The lengths asked for, from which the loop learns how much history to carry."""

    def index(self, name: str, years: int) -> Array:
        """An index over the latest years, with NaN where it has no value."""
        return self._latest(self._values, years)[:, self._place(name)]

    def catch(self, years: int) -> Array:
        """The total catch as reported, which leaves out any overrun."""
        return self._latest(self._catches, years)

    def mean(self, name: str, years: int) -> Array:
        """The mean of an index over the years that have a value; NaN if none has."""
        values = self.index(name, years)
        seen = ~jnp.isnan(values)
        count = seen.sum(dtype=float)
        return jnp.where(count > 0, jnp.where(seen, values, 0.0).sum() / jnp.maximum(count, 1), jnp.nan)

    def slope(self, name: str, years: int) -> Array:
        """The slope of the log index against year; NaN with fewer than two values."""
        logs = self._latest(self._logs, years)[:, self._place(name)]
        seen = ~jnp.isnan(logs)
        logs, time = jnp.where(seen, logs, 0.0), jnp.where(seen, jnp.arange(years, dtype=float), 0.0)
        count, total = seen.sum(dtype=float), time.sum()
        spread = count * (time**2).sum() - total**2
        rise = count * (time * logs).sum() - total * logs.sum()
        return jnp.where(count > 1, rise / jnp.maximum(spread, 1), jnp.nan)

    def step(self, value: Any) -> Array:
        """1 where `value` is above zero, else 0. Tuning smooths it, so give it a relative difference."""
        return step(value, self._smoothing)

    def _place(self, name: str) -> int:
        if name not in self.index_names:
            raise InputError(f"the study has no index '{name}'. {suggest(str(name), self.index_names)}")
        return self.index_names.index(name)

    def _latest(self, series: Array, years: int) -> Array:
        if not isinstance(years, int) or not 1 <= years <= len(series):
            raise InputError(
                f"a window must be a whole number of years from 1 to {len(series)}. If it is a parameter of "
                "the rule, give it a whole-number default."
            )
        self._windows.append(years)
        return series[len(series) - years :]
