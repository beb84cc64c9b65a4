"""The report of a study."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxassess.io.results import Record
from jaxassess.report import study_figures as figures
from jaxassess.report.page import Section, by_name

_MOST_PANELS = 48


def sections(study: Any) -> Iterator[Section]:
    summary, stock = study.summary, study.summary["plotted"]
    (first, last), is_random = summary["judged_years"], not summary["deterministic"]
    interval = f"{100 * summary['level']:g}% probability interval"
    caption = (
        f"{'Means over simulations' if is_random else 'One run without error'}, for {first}-{last}. "
        "aav is the mean yearly change in catch, and depletion is final over unfished spawning biomass. "
        f"p_below_limit is the chance that this ratio is ever below {summary['limit']:g}, and p_shortfall "
        "the chance that the stock ever cannot supply the catch."
    )
    yield Section("Summary", caption, table=study.overview())
    caption = f"Medians, and the limits of the {interval} that matter most." if is_random else ""
    yield Section("Procedures side by side", caption, partial(figures.procedures, study))
    if is_random:
        yield Section("Performance", f"Medians with the {interval}.", partial(figures.performance, study))
        yield Section(
            "Catch against risk", "Bars are two Monte Carlo errors.", partial(figures.trade_offs, study)
        )
    kept = f"The history, then the median and {interval} of {study.array('simulation').size:,} simulations."
    names = study.array("procedure").tolist()
    step = max(_MOST_PANELS // study.array("operating_model").size, 1)
    for some in (names[start : start + step] for start in range(0, len(names), step)):
        for title, quantity in (("Stock", stock), ("Catch", "catch")):
            yield Section(title, kept if is_random else "", partial(figures.envelopes, study, quantity, some))
            if is_random:
                caption = "Five simulations. Each colour meets the same random numbers in every panel."
                yield Section(f"{title}: worm plots", caption, partial(figures.worms, study, quantity, some))
    yield operating_models(study)
    yield Section(
        "All statistics", f"With the limits of the {interval}.", table=study.tables["statistics"], folded=True
    )


def operating_models(study: Record) -> Section:
    models = study.summary["operating_models"]
    headings = {"weight": "Weight", "max_f": "Limit on F", "recruitment_sigma": "Recruitment sigma"}
    table = by_name("Operating model", models, **headings)
    for index in next(iter(models.values()))["index_sd"]:
        table[f"Log sd of {index}"] = [model["index_sd"][index] for model in models.values()]
    return Section("Operating models", table=table)
