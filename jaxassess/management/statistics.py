"""Performance statistics of one simulation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float
from jaxassess.management.available_data import step

_TINY = 1e-100
OF_CHANGES = ("aav", "large_changes")
"""The summaries of changes from year to year, which need the year before their window."""
Series = dict[str, Float[Array, "year simulation"]]


@dataclass(frozen=True)
class Window:
    """A summary over years, which count from 0 at the first projected year and are negative in the past.

    The summary "each" keeps the years apart.
    """

    summary: str
    first: int
    last: int


@dataclass(frozen=True)
class Statistic:
    measure: str = ""
    window: Window | None = None
    relative_to: Window | str | None = None
    """Another summary of the same measure, or "msy"."""
    below: float | str | None = None
    """Makes it 1 where it is below this, and 0 elsewhere, so that its mean is a probability. It may name a point."""
    above: float | str | None = None
    change: float = 0.15
    function: Callable[[Mapping[str, Array]], Array] | None = None
    risk: str | None = None
    """How years below or above are counted: "mean_yearly", "ever" or "highest_yearly"."""

    @property
    def is_highest_yearly(self) -> bool:
        """No one simulation has such a value. It is found from `by_year` of them all."""
        return self.risk == "highest_yearly"

    def by_year(self, years: int) -> "Statistic":
        """The event behind a risk, with a row for every projected year."""
        return replace(self, window=Window("each", 0, years - 1), risk=None)

    def __call__(
        self,
        series: Series,
        past: Series,
        at_msy: dict[str, Array],
        points: dict[str, Array],
        years: Array,
        smoothing: float,
    ) -> Float[Array, "*year simulation"]:
        if (own := self.function) is not None:
            value = jax.vmap(lambda one: jnp.asarray(own(one | {"year": years}), dtype=float), -1)(series)
        else:
            assert self.window is not None
            value = self._over(self.window, series, past, smoothing)
        if isinstance(self.relative_to, Window):
            value = value / (self._over(self.relative_to, series, past, smoothing) + _TINY)
        elif self.relative_to == "msy":
            value = value / at_msy[self.measure]
        for stated, side in ((self.below, -1), (self.above, 1)):
            if stated is not None:
                level = points[stated] if isinstance(stated, str) else stated
                size = level if isinstance(stated, str) else abs(stated) or 1.0
                value = step(side * (value - level) / size, smoothing)
        if self.risk is not None:
            return value.max(axis=0) if self.risk == "ever" else value.mean(axis=0)
        return value

    def _over(self, window: Window, series: Series, past: Series, smoothing: float) -> Array:
        of_changes = window.summary in OF_CHANGES
        first, future = window.first - of_changes, series[self.measure]
        values = future[max(first, 0) : max(window.last + 1, 0)]
        if first < 0:
            earlier = past[self.measure][first : window.last + 1 if window.last < -1 else None]
            values = jnp.concatenate([jnp.broadcast_to(earlier, (len(earlier), future.shape[1])), values])
        if of_changes:
            values = relative_changes(values)
        if window.summary == "large_changes":
            # A change that a rule has limited to just this size is not a larger one.
            values = step(values / self.change - 1 - 1e-9, smoothing)
        if window.summary == "each":
            return values
        reductions: dict[str, Any] = {"lowest": jnp.min, "highest": jnp.max}
        return reductions.get(window.summary, jnp.mean)(values, axis=0)


def relative_changes(values: Array) -> Array:
    """Each year's change over the year before. From zero, staying there counts as 0 and reopening as 1."""
    before, after = values[:-1], values[1:]
    is_open = before > _TINY
    return jnp.where(is_open, jnp.abs(after - before) / jnp.where(is_open, before, 1.0), after > _TINY)
