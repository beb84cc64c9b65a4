"""Performance statistics of one simulation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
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
    """A summary over years, which count from 0 at the first projected year and are negative in the past."""

    summary: str
    first: int
    last: int


@dataclass(frozen=True)
class Statistic:
    measure: str = ""
    window: Window | None = None
    relative_to: Window | str | None = None
    """Another summary of the same measure, or "msy"."""
    below: float | None = None
    """Makes it 1 where it is below this, and 0 elsewhere, so that its mean is a probability."""
    above: float | None = None
    change: float = 0.15
    function: Callable[[Mapping[str, Array]], Array] | None = None

    def __call__(
        self, series: Series, past: Series, at_msy: dict[str, Array], years: Array, smoothing: float
    ) -> Float[Array, " simulation"]:
        if (own := self.function) is not None:
            value = jax.vmap(lambda one: jnp.asarray(own(one | {"year": years}), dtype=float), -1)(series)
        else:
            assert self.window is not None
            value = self._over(self.window, series, past, smoothing)
        if isinstance(self.relative_to, Window):
            value = value / (self._over(self.relative_to, series, past, smoothing) + _TINY)
        elif self.relative_to == "msy":
            value = value / at_msy[self.measure]
        if self.below is not None:
            value = step((self.below - value) / (abs(self.below) or 1.0), smoothing)
        if self.above is not None:
            value = step((value - self.above) / (abs(self.above) or 1.0), smoothing)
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
        reductions: dict[str, Any] = {"lowest": jnp.min, "highest": jnp.max}
        return reductions.get(window.summary, jnp.mean)(values, axis=0)


def relative_changes(values: Array) -> Array:
    """Each year's change over the year before. From zero, staying there counts as 0 and reopening as 1."""
    before, after = values[:-1], values[1:]
    is_open = before > _TINY
    return jnp.where(is_open, jnp.abs(after - before) / jnp.where(is_open, before, 1.0), after > _TINY)
