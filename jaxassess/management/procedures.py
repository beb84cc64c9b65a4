"""Management procedures.

A rule is a pure function `rule(known, **parameters)` that gives a TAC. One with a `state` argument gives
`(tac, state)`, and the argument's default is its first state.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.management import harvest_rules
from jaxassess.management.available_data import Known
from jaxassess.management.harvest_rules import Advice


def constant(known: Known, catch: Array | None = None, f: Array | None = None) -> Array:
    return known.tac_at(f) if catch is None else catch


def slope(
    known: Known, up: Array, down: Array, years: int, max_increase: Array, max_decrease: Array, cap: Array
) -> Array:
    """Move the TAC with the mean slope of the log indices."""
    trend = _mean_of_known(known.slope(name, years) for name in known.index_names)[0]
    change = jnp.clip(jnp.where(trend >= 0, up, down) * trend, -max_decrease, max_increase)
    return jnp.minimum(known.last_tac * (1 + change), cap)


def target_slope(
    known: Known,
    targets: Mapping[str, Array],
    slope_up: Array,
    slope_down: Array,
    target_up: Array,
    target_down: Array,
    slope_years: int,
    mean_years: int,
    switch: str,
    max_increase: Array,
    max_decrease: Array,
    cap: Array,
    cut: Array,
    cut_starts: Array,
    cut_full: Array,
    closure: Array,
    start_from: str,
    reopen_share: Array,
    state: Any = 0.0,
) -> tuple[Array, Array]:
    """Move the TAC with the indices' slope (lambda) and distance from target (rho); limit, cap, then cut it.

    The state is the TAC that the next year starts from, and is 0 until the rule has set one.
    """
    trend = _mean_of_known(known.slope(name, slope_years) for name in targets)[0]
    means = {name: known.mean(name, mean_years) for name in targets}
    ratio, informed = _mean_of_known(
        jnp.where(jnp.isnan(mean), jnp.nan, jnp.nan_to_num(mean) / targets[name])
        for name, mean in means.items()
    )
    gap = jnp.where(informed, ratio - 1, 0.0)
    rising, above = (trend + gap >= 0,) * 2 if switch == "sum" else (trend >= 0, gap >= 0)
    change = jnp.where(rising, slope_up, slope_down) * trend + jnp.where(above, target_up, target_down) * gap
    base = jnp.where(state > 0, state, known.last_tac)
    uncut = jnp.minimum(base * (1 + jnp.clip(change, -max_decrease, max_increase)), cap)
    depth = jnp.clip((cut_starts - ratio) / (cut_starts - cut_full), 0.0, 1.0)
    reduced = uncut * (1 - cut * informed * depth)
    is_open = jnp.where(informed & (closure > 0), 1 - known.step(1 - ratio / (closure + 1e-100)), 1.0)
    if start_from == "uncut":
        # As a cut is lifted, the TAC still rises no faster than its limit from the one in force.
        most = known.last_tac * (1 + max_increase)
        return jnp.where((reduced > most) & (known.last_tac > 1e-6 * base), most, reduced) * is_open, uncut
    waiting = jnp.where(known.last_tac > 0, reopen_share, 1.0) * base
    return reduced * is_open, is_open * reduced + (1 - is_open) * waiting


def _mean_of_known(values: Iterable[Array]) -> tuple[Array, Array]:
    """The mean of the values that are not NaN, or zero; and whether there were any."""
    total, count = jnp.zeros(()), jnp.zeros(())
    for value in values:
        total, count = total + jnp.where(jnp.isnan(value), 0.0, value), count + ~jnp.isnan(value)
    return total / jnp.maximum(count, 1), count > 0


RULES: dict[str, Callable[..., Any]] = {
    "constant": constant,
    "slope": slope,
    "target_slope": target_slope,
    "hockey_stick": harvest_rules.hockey_stick,
    "forty_ten": harvest_rules.forty_ten,
    "escapement": harvest_rules.escapement,
    "two_over_three": harvest_rules.two_over_three,
    "constant_harvest_rate": harvest_rules.constant_harvest_rate,
}


@dataclass(frozen=True)
class Rule:
    """A form of procedure. Procedures that differ only in their control parameters share one compilation."""

    function: Callable[..., Any]
    settings: tuple[tuple[str, Any], ...]
    """Text and whole numbers, which shape the computation."""

    @property
    def borrows(self) -> bool:
        """Whether it may move a part of the TAC between years."""
        return self.function is harvest_rules.hockey_stick

    def first_state(self) -> Any:
        state = inspect.signature(self.function).parameters.get("state")
        if state is None:
            return None
        first = 0.0 if state.default is None or state.default is inspect.Parameter.empty else state.default
        return jax.tree.map(partial(jnp.asarray, dtype=float), first)

    def overruled(self, state: Any, controls: Mapping[str, Any], last_tac: Array, tac: Array) -> Any:
        """The state after a year whose TAC the rule did not set. A built-in rule goes on from that TAC."""
        if self.function is not target_slope:
            return state
        closing = (last_tac > 0) & (("start_from", "cut") in self.settings)
        return jnp.where(tac > 0, tac, jnp.where(closing, controls["reopen_share"], 1.0) * state)

    def __call__(self, known: Known, controls: Mapping[str, Any], state: Any) -> tuple[Advice, Any]:
        if state is None:
            tac = self.function(known, **controls, **dict(self.settings))
        else:
            tac, state = self.function(known, **controls, **dict(self.settings), state=state)
        if self.borrows:
            return tac, state
        if tac is None or isinstance(tac, tuple) or jnp.shape(tac) != ():
            raise TypeError("a rule must return one number or, if it takes `state`, (tac, state)")
        advice = Advice(jnp.asarray(tac, dtype=float), jnp.zeros(()))
        return advice, jax.tree.map(partial(jnp.asarray, dtype=float), state)


def split_parameters(
    function: Callable[..., Any], parameters: Mapping[str, Any], tuned: Iterable[str] = ()
) -> tuple[Rule, dict[str, Any]]:
    """A rule, and its control parameters: all numbers but those that it declares as whole."""
    declared = inspect.signature(function).parameters
    settings: dict[str, Any] = {}
    controls: dict[str, Any] = {}
    for name, value in parameters.items():
        own = declared.get(name)
        whole = own is not None and (own.annotation in (int, "int") or type(own.default) is int)
        has_text = any(isinstance(leaf, str | bool) for leaf in jax.tree.leaves(value))
        if name not in tuned and (has_text or (whole and type(value) is int)):
            plain = str(value) if isinstance(value, str) else value
            settings[name] = tuple(value) if isinstance(value, list) else plain
        elif isinstance(value, dict):
            controls[name] = {key: np.asarray(item, dtype=float) for key, item in value.items()}
        else:
            controls[name] = np.asarray(value, dtype=float)
    return Rule(function, tuple(sorted(settings.items()))), controls
