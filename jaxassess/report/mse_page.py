"""The report of a study. One that version 0.1.0 stored has no mean F, yearly risks, rules or Kobe matrix."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxassess.io.named_points import label_of, scale_of
from jaxassess.io.results import Record
from jaxassess.report.choosing import rows
from jaxassess.report.drawing.colours import shade
from jaxassess.report.kobe_matrix import kobe_sections
from jaxassess.report.mse_findings import findings, leading_model, leading_risk
from jaxassess.report.page import Section, by_name, chapter
from jaxassess.report.performance_figures import performance, trade_offs
from jaxassess.report.projection_figures import (
    envelopes,
    measure_label,
    points_in,
    procedures,
    risk_by_year,
    worms,
)
from jaxassess.report.statistic_words import (
    POOLED,
    better_side,
    is_chance,
    statistic_label,
)

__all__ = ["findings", "operating_models", "sections"]
_MOST_MODELS, _MOST_PANELS = 6, 48
"""In one figure. The tables have them all."""


def sections(study: Any) -> Iterator[Section]:
    yield from chapter("Summary", _summary(study))
    yield from chapter("Kobe matrix", kobe_sections(study))
    yield from chapter("Trade-offs", _trade_offs(study))
    yield from chapter("Projections", _projections(study))
    yield from chapter("Details", _details(study))


def _summary(study: Any) -> Iterator[Section]:
    is_random, models = not study.summary["deterministic"], study.array("operating_model").tolist()
    yield _scores(study, "Procedures against statistics", [leading_model(study)])
    if len(models) > 1:
        yield _scores(study, "The same by operating model", models, folded=True)
    if leading_risk(study) == "risk_highest":
        caption = (
            "The chance that spawning biomass is below Blim: its mean over the years (ICES's risk 1), in any year "
            "(risk 2), and in the worst year (risk 3). ICES calls a rule precautionary if the last is 0.05 at most."
        )
        yield Section("Risks", caption, table=_risk_table(study))
    some, left_out = _shown_models(study, pooled=True)
    if is_random and "risk_by_year" in study.tables:
        caption = (
            "The share of simulations that are past the limit in each year. Any bands are two Monte Carlo errors. "
            "A line that still rises at the end means that a longer study would find more risk."
        )
        yield Section("Risk by year", caption + left_out, partial(risk_by_year, study, None, some))
    if is_random:
        caption = (
            f"Medians with the {_interval(study)}. Look at the lower end for catch and biomass: a long tail there "
            "means that the procedure fails in some futures, however good its median."
        )
        yield Section("Performance", caption + left_out, partial(performance, study, operating_models=some))


def _scores(study: Record, title: str, models: list[str], folded: bool = False) -> Section:
    """Each column is shaded from its worst procedure to its best, within an operating model."""
    own = rows(study, "statistics", operating_model=models)
    leading = ("catch_mean", "ssb_final", leading_risk(study), "depletion", "ssb_lowest", "aav", "fbar_mean")
    first = own["statistic"] == "catch_mean"
    table = {"Operating model": own["operating_model"][first]} if len(models) > 1 else {}
    table["Procedure"], shades = own["procedure"][first], {}
    for name in (name for name in (*leading, "p_shortfall") if name in own["statistic"]):
        heading, side = statistic_label(study, name), better_side(study, name)
        values = own["mean" if is_chance(study, name) else "median"][own["statistic"] == name]
        table[heading], by_model = values if side > 0 else values.round(4), values.reshape(len(models), -1)
        low, high = by_model.min(axis=1, keepdims=True), by_model.max(axis=1, keepdims=True)
        # A slight difference must not get the shades of a great one.
        half = np.maximum((high - low) / 2, 0.05 * (np.abs(high) + 1e-100 if side > 0 else 1.0))
        if side:
            shades[heading] = list(map(shade, (side * (by_model - (low + high) / 2) / half).ravel()))
    caption = "One run without error, so that a chance is 0 or 1." if study.summary["deterministic"] else ""
    caption = caption or "Medians over simulations, and chances, since a mean can hide a collapse."
    caption += " The operating models are pooled by their weights." * (models == [POOLED])
    caption += (
        " In each column blue is better than the other procedures and orange worse: more catch and biomass, "
        "less change and risk. The shades only rank, so read the risks as numbers: the best may still be "
        "too high."
    )
    return Section(title, caption, table=table, shades=shades, folded=folded)


def _trade_offs(study: Record) -> Iterator[Section]:
    some, left_out = _shown_models(study, pooled=True)
    is_random = not study.summary["deterministic"]
    bars = f" Points are medians with the {_interval(study)}." * is_random
    against = {
        "risk": (leading_risk(study), "left", " A chance has two Monte Carlo errors."),
        "stability": ("aav", "left", " A constant catch changes only as it starts, or if the stock fails."),
        "biomass": ("ssb_final", "right", " A high catch that leaves little behind will not last."),
    }
    for noun, (statistic, side, more) in list(against.items())[not is_random :]:
        caption = f"The top {side} is best. A procedure is beaten if another lies above it and to its {side}."
        caption += bars + more
        figure = partial(trade_offs, study, "catch_mean", statistic, some, medians=True)
        yield Section(f"Catch against {noun}", caption + left_out, figure)


def _projections(study: Record) -> Iterator[Section]:
    is_random, stock = not study.summary["deterministic"], study.summary["plotted"]
    (models, left_out), names = _shown_models(study, pooled=False), study.array("procedure").tolist()
    caption = f"Medians, and the limits of the {_interval(study)} that matter most. " * is_random
    caption += (
        "Trouble is a stock that is still falling at the end, or a catch that rises while the stock falls."
    )
    yield Section("Procedures side by side", caption + left_out, partial(procedures, study, None, models))
    if len(some := names[: _MOST_PANELS // len(models)]) < len(names):
        left_out += f" Only the first {len(some)} procedures have panels: ja.plot draws any others."
    shown = f"the median and {_interval(study)} of {study.array('simulation').size:,} simulations"
    troubles = {
        stock: "A band that reaches zero means that the stock collapses in some simulations.",
        "catch": "A catch that falls away under a constant TAC is one that the stock cannot supply.",
        "fbar": "F that climbs under a steady catch is the first sign of a falling stock.",
    }
    for quantity in (each for each in troubles if each.replace("/", "_") in study.arrays):
        title = measure_label(study, quantity).partition(" (")[0]
        caption = (
            f"The history in black, then {shown if is_random else 'the projection'}. {troubles[quantity]}"
        )
        yield Section(title, caption + left_out, partial(envelopes, study, quantity, some, models))
        if is_random and quantity in (stock, "catch"):
            caption = (
                "The first few simulations. Each colour meets the same random numbers in every panel. A real "
                "future would be as rough as these, and not as smooth as the median."
            )
            figure = partial(worms, study, quantity, some, operating_models=models)
            yield Section(f"{title}: single simulations", caption + left_out, figure)


def _details(study: Any) -> Iterator[Section]:
    if "procedures" in study.summary:
        yield Section("Procedures", "Reference points are given as their values.", table=_rule_table(study))
    yield operating_models(study)
    table = study.tables["statistics"]
    labels = {name: statistic_label(study, name) for name in set(table["statistic"])}
    headings = {"operating_model": "Operating model", "procedure": "Procedure", "statistic": "Statistic"}
    headings |= {"median": "Median", "lower": "Lower limit", "upper": "Upper limit", "mean": "Mean"}
    headings |= {"mc_se": "Its Monte Carlo error"}
    headings |= {name: f"{100 * float(name[1:]):g}% quantile" for name in table if name.startswith("q")}
    columns = {text: table[name] for name, text in headings.items()}
    columns["Statistic"] = [labels[name] for name in table["statistic"]]
    caption = f"With the limits of the {_interval(study)}. A chance is in the column of means."
    yield Section("All statistics", caption, table=columns, folded=True)


def _interval(study: Record) -> str:
    return f"{100 * study.summary['level']:g}% probability interval"


def _shown_models(study: Record, pooled: bool) -> tuple[list[str], str]:
    """Those with most weight, in their own order, and a sentence if any are left out."""
    weights = {name: model["weight"] for name, model in study.summary["operating_models"].items()}
    most = _MOST_MODELS - (pooled and len(weights) > _MOST_MODELS)
    heaviest = sorted(weights, key=lambda name: -weights[name])[:most]
    some = [name for name in weights if name in heaviest]
    left_out = f" Of {len(weights)} operating models, the {most} with most weight are drawn." * (
        most < len(weights)
    )
    return some + [POOLED] * (pooled and len(weights) > 1), left_out


def _risk_table(study: Record) -> dict[str, list[Any]]:
    periods = {"": study.summary["judged_years"]}
    periods |= {f".{name}": years for name, years in study.summary["periods"].items()}
    table: dict[str, list[Any]] = {}
    for suffix, (first, last) in periods.items():
        mean, ever, highest = (
            rows(study, "statistics", statistic=f"risk_{name}{suffix}")
            for name in ("mean", "ever", "highest")
        )
        part = {
            "Years": [f"{suffix[1:]} {first}-{last}".strip()] * mean["mean"].size,
            "Operating model": mean["operating_model"],
            "Procedure": mean["procedure"],
            "Mean yearly": mean["mean"],
            "Ever": ever["mean"],
            "Highest yearly": highest["mean"],
            "Its Monte Carlo error": highest["mc_se"],
        }
        for heading, column in part.items():
            table.setdefault(heading, []).extend(np.asarray(column).tolist())
    return table


def _rule_table(study: Record) -> dict[str, list[Any]]:
    """A procedure has one row, unless its parameters differ between operating models."""
    lines = []
    for name, own in study.summary["procedures"].items():
        words = {
            model: ", ".join(f"{key} = {_plain(value)}" for key, value in stated.items())
            for model, stated in own["parameters"].items()
        }
        if len(set(words.values())) == 1:
            words = {"all": words.popitem()[1]}
        lines += [(name, own["rule"], own["tac_years"], model, text) for model, text in words.items()]
    headings = "Procedure", "Rule", "Years that a TAC holds", "Operating models", "Parameters"
    return dict(zip(headings, map(list, zip(*lines, strict=True)), strict=True))


def _plain(value: Any) -> str:
    return (
        f"{value:.7g}"
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else value
    )


def operating_models(study: Record) -> Section:
    models = study.summary["operating_models"]
    headings = {"weight": "Weight", "max_f": "Limit on F", "recruitment_sigma": "Recruitment sigma"}
    table = by_name("Operating model", models, **headings)
    for index in next(iter(models.values()))["index_sd"]:
        table[f"Log sd of {index}"] = [model["index_sd"][index] for model in models.values()]
    errors = [model.get("assessment_error") or {} for model in models.values()]
    if any(errors):
        table["Assessment error"] = [
            ", ".join(f"{key} = {value:g}" for key, value in each.items()) or "none" for each in errors
        ]
    points = [points_in(study, name) for name in models]
    for name in dict.fromkeys(name for each in points for name in each):
        unit = f" ({study.summary['units']['mass']})" * (scale_of(name) == "ssb")
        table[label_of(name) + unit] = [each.get(name, np.nan) for each in points]
    return Section(
        "Operating models", "What each takes to be true, as stated or as found from its fit.", table=table
    )
