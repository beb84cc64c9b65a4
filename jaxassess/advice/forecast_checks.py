"""A forecast's settings against its stock's history, which shows slips of unit and years that cannot serve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxassess.advice.forecast_file import Plan
from jaxassess.errors import listed
from jaxassess.io.named_points import scale_of
from jaxassess.population.parts import as_last_fished
from jaxassess.population.stock import FittedStock
from jaxassess.report.numbers import shown

_FAR = 30.0
"""A value this many times beyond all of the fit's is likely to be in another unit."""


def checked_against_history(plan: Plan, stock: FittedStock) -> list[str]:
    """Refuse what cannot be forecast, and give warnings."""
    history, stated = stock.history, plan.spec.recruitment
    has_pattern = plan.selectivity.shape[0] == 1 and np.isfinite(plan.selectivity).all()
    if not ((plan.weights("fishing") @ history.effort).any() or has_pattern):
        remedy = "Choose other years" + ", or state fishing.selectivity" * (len(plan.selectivity) == 1)
        cause = "there was no fishing in {} to {}, so they give no pattern of F.".format(
            *plan.spans["fishing"]
        )
        raise plan.error("fishing.years", f"{cause} {remedy}.")
    past = history.numbers[plan.weights("recruitment") > 0, 0, 0]
    if stated.method == "geometric_mean" and stated.value is None and (past <= 0).any():
        raise plan.error("recruitment.years", 'one of them has no recruits. Use other years, or "mean".')
    return [*_patchy_weights(plan, stock), *_other_units(plan, stock)]


def _patchy_weights(plan: Plan, stock: FittedStock) -> Iterator[str]:
    fleets, chosen = as_last_fished(stock.fleets), plan.weights("weight") > 0
    for name in ("catch_weight", "discard_weight"):
        weights = getattr(fleets, name)[chosen]
        patchy = (weights == 0).any(axis=0) & (weights > 0).any(axis=0) & np.isnan(plan.fleets[name][-1])
        if patchy.any():
            yield (
                f"The {name.replace('_', ' ')} at age {listed(plan.stock.ages[patchy.any(axis=0)])} is zero in "
                f"some of the years that are averaged, which lowers its mean. State fishing.{name}."
            )


def _other_units(plan: Plan, stock: FittedStock) -> Iterator[str]:
    history, landings = stock.history, stock.history.landings.sum(axis=1)
    weights = stock.biology.stock_weight.max(axis=1)
    pairs: dict[str, tuple[Any, Any]] = {
        "recruitment": (plan.recruits, history.numbers[:, 0, 0]),
        "biology.weight": (plan.biology["stock_weight"].max(axis=1), weights),
        "biology.spawning_weight": (
            plan.biology["spawning_weight"].max(axis=1) if plan.spec.biology.spawning_weight else [],
            stock.biology.spawning_weight.max(axis=1),
        ),
        "fishing.catch_weight": (
            plan.fleets["catch_weight"].max(axis=2),
            stock.fleets.catch_weight.max(axis=2),
        ),
        "last_tac": (plan.spec.last_tac or [], landings),
    }
    for place, (age, value) in enumerate(zip(plan.stock.ages[1:], plan.survivors, strict=True), 1):
        pairs[f"numbers.{age}"] = value, history.numbers[:, place, 0]
    for name in (name for name in plan.points if scale_of(name) == "ssb"):
        pairs[f"reference_points.{name}"] = plan.points[name], history.spawning_biomass
    for each in plan.intermediate:
        pairs[each.key] = each.goal.value if each.goal.measure in ("catch", "landings") else [], landings
    for key, (stated, own) in pairs.items():
        stated, own = (each[each > 0] for each in (np.ravel(stated), np.ravel(own)))
        if own.size and (far := stated[(stated > _FAR * own.max()) | (stated < own.min() / _FAR)]).size:
            span = f"{shown(own.min())} to {shown(own.max())}"
            yield f"{key} has {shown(far[0])}, where the fit's own values run from {span}. Check its unit."
