"""A procedure's simulations, summed up as rows of the tables of statistics and of risk by year."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxassess.management import summaries
from jaxassess.management.statistics import Statistic
from jaxassess.management.trials import Block
from jaxassess.studies.design import Design
from jaxassess.studies.study import POOLED

Row = dict[str, Any]


def statistic_rows(design: Design, procedure: str, blocks: list[Block]) -> Iterator[Row]:
    """`blocks` has one for each operating model. A statistic that is ever not a number has no quantiles."""
    performance = design.spec.performance
    tail, count = (1 - performance.level) / 2, len(blocks[0].statistics)
    columns = ["operating_model", "procedure", "statistic", "mean", "mc_se", "median", "lower", "upper"]
    columns += ["level", *(f"q{share:g}" for share in performance.quantiles)]
    for group, own, shares in _groups(design, blocks):
        for label, statistic in design.statistics.items():
            rows = design.rows(label)
            if statistic.is_highest_yearly:
                yearly = np.array([block.events[rows.start - count : rows.stop - count] for block in own])
                values = yearly[:, summaries.worst_year(yearly, shares)].astype(float)
            else:
                values = np.array([block.statistics[rows.start] for block in own])
            mean, error = summaries.mean(values, shares)
            found = summaries.quantiles(values, shares, [0.5, tail, 1 - tail, *performance.quantiles])
            if not np.isfinite(values).all():
                found = [np.nan] * len(found)
            cells = group, procedure, label, mean, error, *found[:3], performance.level, *found[3:]
            yield dict(zip(columns, cells, strict=True))


def risk_rows(design: Design, procedure: str, blocks: list[Block]) -> Iterator[Row]:
    """A study with no risk among its statistics gets that of `performance.limit`, from the kept simulations."""
    events, years = design.computed()[1], design.plan.years
    limit, relative = design.spec.performance.limit, design.recorded.index("relative_ssb")
    names = [_in_words(event) for event in events] or [f"relative_ssb below {limit:g}"]
    for group, own, shares in _groups(design, blocks):
        happened = [block.events if events else block.series[relative] < limit for block in own]
        for row, (event, year) in enumerate(np.ndindex(len(names), years.size)):
            values = np.array([each[row] for each in happened], dtype=float)
            probability, error = summaries.mean(values, shares)
            yield {
                "operating_model": group,
                "procedure": procedure,
                "event": names[event],
                "year": int(years[year]),
                "probability": probability,
                "mc_se": error,
                "simulations": values.shape[1],
            }


def _groups(design: Design, blocks: list[Block]) -> Iterator[tuple[str, list[Block], np.ndarray]]:
    """Each operating model, and then all that have weight, with their shares."""
    for name, block in zip(design.models, blocks, strict=True):
        yield name, [block], np.ones(1)
    weights = np.array([design.spec.operating_models[name].weight for name in design.models])
    if len(blocks) > 1:
        yield (
            POOLED,
            [blocks[place] for place in np.flatnonzero(weights)],
            weights[weights > 0] / weights.sum(),
        )


def _in_words(event: Statistic) -> str:
    side, level = ("above", event.above) if event.below is None else ("below", event.below)
    words = f"{event.measure} {side} {level if isinstance(level, str) else format(level, '.10g')}"
    if isinstance(event.relative_to, str):
        return f"{words} of its value at MSY"
    if (other := event.relative_to) is not None:
        return (
            f"{words} of its {other.summary} in years {other.first + 1} to {other.last + 1} of the projection"
        )
    return words
