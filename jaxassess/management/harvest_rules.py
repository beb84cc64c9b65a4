"""Rules on F and spawning biomass, and the ICES rules for stocks that have only an index."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.management.available_data import Known
from jaxassess.management.short_forecast import highest_f

_TINY = 1e-100
_CLEAR = 1.001


class Advice(NamedTuple):
    tac: Array
    borrowed: Array
    """The share of the TAC that is taken from next year's. It is negative for banking."""


def hockey_stick(
    known: Known,
    f: Array,
    trigger: Array,
    limit: Array,
    least_f: Array,
    max_increase: Array,
    max_decrease: Array,
    cap: Array,
    lift_below_trigger: bool,
    banking: Array,
    borrowing: Array,
    keep_above: Array | None = None,
) -> Advice:
    """F falls in a line from `f` at `trigger` to `least_f` at `limit`. Then come the limits, and `keep_above`."""
    advised = _on_slope(known, f, trigger, limit, least_f)
    stable = known.step(known.ssb_at(advised) / (trigger + _TINY) - 1) if lift_below_trigger else 1.0
    tac = known.tac_at(advised)
    tac = jnp.minimum(tac + stable * (_limited(known, tac, max_increase, max_decrease) - tac), cap)
    banks = (banking > 0) & ((borrowing == 0) | (known.years_managed % 2 == 0))
    borrowed = stable * jnp.where(banks, -banking, borrowing)
    if keep_above is None:
        return Advice(tac, borrowed)
    # The search is most of this rule's work, and is seldom needed.
    is_safe = known.next_ssb_after(tac * (1 + jnp.maximum(borrowed, 0.0))) > _CLEAR * keep_above
    f_most = highest_f(lambda f: known.next_ssb_at(f) - keep_above, known.max_f, ~is_safe)
    most = jnp.where(is_safe, jnp.inf, known.tac_at(f_most))
    return Advice(jnp.minimum(tac, most), jnp.where(tac * (1 + borrowed) > most, 0.0, borrowed))


def forty_ten(known: Known, f: Array, upper: Array, lower: Array, ramp: str, multiplier: Array) -> Array:
    """The catch, or F, falls in a line to zero between two shares of the unfished spawning biomass."""
    trigger, limit = upper * known.unfished_ssb, lower * known.unfished_ssb
    if ramp == "f":
        return multiplier * known.tac_at(_on_slope(known, f, trigger, limit, 0.0))
    # The catch at `f` is itself about in proportion to the stock, which the last factor takes out.
    ssb = known.ssb_at(f)
    share = _ramp(ssb, limit, trigger) * jnp.maximum(trigger / (ssb + _TINY), 1.0)
    return multiplier * share * known.tac_at(f)


def escapement(known: Known, escapement: Array, f_cap: Array | None = None) -> Array:
    """Take all that leaves next year's spawning biomass at `escapement`."""
    most = known.max_f if f_cap is None else f_cap
    return known.tac_at(highest_f(lambda f: known.next_ssb_at(f) - escapement, most))


def two_over_three(
    known: Known,
    index: str,
    recent_years: int,
    earlier_years: int,
    max_increase: Array,
    max_decrease: Array,
    cap: Array,
    buffer: Array,
    buffer_years: int,
    state: Any = 0.0,
) -> tuple[Array, Array]:
    """Follow the index's recent mean over its earlier one. The state is the first year that a buffer is due."""
    earlier = known.index(index, recent_years + earlier_years)[:earlier_years]
    recent, total, count = known.mean(index, recent_years), jnp.nansum(earlier), (~jnp.isnan(earlier)).sum()
    informed = (total > 0) & ~jnp.isnan(recent)
    ratio = jnp.where(informed, jnp.nan_to_num(recent) * count / jnp.where(informed, total, 1.0), 1.0)
    is_due = known.year >= state
    tac = known.last_tac * jnp.clip(ratio, 1 - max_decrease, 1 + max_increase) * (1 - is_due * buffer)
    return jnp.minimum(tac, cap), jnp.where(is_due, known.year + buffer_years, state)


def constant_harvest_rate(
    known: Known,
    index: str,
    rate: Array,
    trigger: Array,
    multiplier: Array,
    years: int,
    max_increase: Array,
    max_decrease: Array,
    cap: Array,
) -> Array:
    """A share of the index, less below `trigger`. Only above it is the change in TAC limited."""
    mean = known.mean(index, years)
    level = jnp.nan_to_num(mean)
    status = level / (trigger + _TINY)
    tac = level * rate * jnp.minimum(status, 1.0) * multiplier
    tac += (1 - known.step(1 - status)) * (_limited(known, tac, max_increase, max_decrease) - tac)
    return jnp.minimum(jnp.where(jnp.isnan(mean), known.last_tac, tac), cap)


def _ramp(value: Array, start: Array, end: Array) -> Array:
    return jnp.clip((value - start) / jnp.maximum(end - start, 1e-9 * end + _TINY), 0.0, 1.0)


def _on_slope(known: Known, f: Array, trigger: Array, limit: Array, least_f: Any) -> Array:
    """Where fishing comes before spawning, this is the F that agrees with the spawning biomass that it leaves."""

    def asked(fished: Array) -> Array:
        return least_f + (f - least_f) * _ramp(known.ssb_at(fished), limit, trigger)

    if not known.fished_before_spawning:
        return asked(f)
    return highest_f(lambda fished: asked(fished) - fished, jnp.maximum(f, least_f))


def _limited(known: Known, tac: Array, max_increase: Array, max_decrease: Array) -> Array:
    """There is no limit on a change from zero, or a closed fishery could never reopen."""
    is_open = known.last_tac > _TINY
    last = jnp.where(is_open, known.last_tac, 1.0)
    return jnp.where(is_open, last * jnp.clip(tac / last, 1 - max_decrease, 1 + max_increase), tac)
