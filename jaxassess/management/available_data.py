"""What a manager knows when a TAC is set. It is all that a procedure is given."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.errors import InputError, suggest
from jaxassess.management.short_forecast import ShortForecast


def step(value: Array, smoothing: float) -> Array:
    """1 where `value` is above zero, else 0; while tuning, a slope of about this width."""
    return jax.nn.sigmoid(value / smoothing) if smoothing else jnp.where(value > 0, 1.0, 0.0)


@dataclass
class StandIn:
    """Takes the place of a forecast while a rule is first traced, and notes whether the rule looks at it."""

    is_used: bool = False

    def __getattr__(self, name: str) -> Any:
        self.is_used = True
        if name.endswith(("_at", "_after")):
            return lambda f: 1.0 + f
        return False if name == "fished_before_spawning" else jnp.ones(())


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
    _forecast: ShortForecast | StandIn = field(default_factory=StandIn)
    years_managed: Array | int = 0
    """The years since the first whose TAC the rule set."""

    @property
    def ssb(self) -> Array:
        """Spawning biomass in `year`, as forecast. Any fishing before spawning is at `fbar`."""
        return self.ssb_at(self.fbar)

    @property
    def fbar(self) -> Array:
        """Mean F as it is perceived for the last year of data."""
        return self._forecast.fbar

    @property
    def unfished_ssb(self) -> Array:
        return self._forecast.unfished_ssb

    @property
    def max_f(self) -> Array:
        return self._forecast.max_f

    @property
    def fished_before_spawning(self) -> bool:
        return self._forecast.fished_before_spawning

    def tac_at(self, f: Any) -> Array:
        """The TAC that is forecast to give this mean F in `year`."""
        return self._forecast.tac_at(_one_number(f))

    def ssb_at(self, f: Any) -> Array:
        """Spawning biomass in `year`, if it is fished at this mean F."""
        return self._forecast.ssb_at(_one_number(f))

    def next_ssb_at(self, f: Any) -> Array:
        """Spawning biomass in the year after, if the same fishing goes on until it spawns."""
        return self._forecast.next_ssb_at(_one_number(f))

    def next_ssb_after(self, tac: Any) -> Array:
        """The same, for the fishing that takes this TAC."""
        return self._forecast.next_ssb_after(_one_number(tac))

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


def _one_number(value: Any) -> Array:
    if jnp.shape(value) != ():
        raise InputError("the rule must ask for one F or TAC at a time.")
    return jnp.asarray(value, dtype=float)
