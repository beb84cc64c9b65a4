"""The report of a tuning, and its figure."""

from collections.abc import Iterator
from functools import partial

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.choosing import rows
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.mse_page import operating_models
from jaxassess.report.numbers import shown
from jaxassess.report.page import Section
from jaxassess.report.statistic_words import POOLED, criterion_label, verification_table
from jaxassess.report.style import panels, tidy
from jaxassess.report.wording import joined

_MOST_TOLD = 5


def findings(tuning: Record) -> list[str]:
    summary, table = tuning.summary, tuning.tables["verification"]
    values = joined([f"{name} = {value:,.5g}" for name, value in summary["parameters"].items()])
    fresh = f"on {summary['verification_simulations']:,} fresh simulations"
    outcome = "meets its goal" if summary["converged"] else "does not meet its goal"
    sentences = [f"With {values}, {summary['procedure']} {outcome} {fresh}."]
    # Those that are missed come before those that are met, since only the first few are told.
    for row in sorted(range(len(table["met"])), key=lambda row: table["met"][row] == "yes")[:_MOST_TOLD]:
        label, _, unit = criterion_label(tuning, table["criterion"][row]).removesuffix(")").partition(" (")
        noun, _, sort = label.rpartition(": ") if ": " in label else (label, "", "")
        where = "" if table["operating_model"][row] == POOLED else f" in {table['operating_model'][row]}"
        aims = {"yes": ", and meets its aim of {}", "no": ", and should be {}", "": ", the {} found"}
        sentences.append(
            f"{noun}{where} {f'has a {sort} of' if sort else 'is'} {shown(table['verified'][row])} {unit}".strip()
            + f"{aims[table['met'][row]].format(table['aim'][row])}."
        )
    return sentences


def sections(tuning: Record) -> Iterator[Section]:
    summary = tuning.summary
    values = {"Parameter": list(summary["parameters"]), "Value": list(summary["parameters"].values())}
    yield Section(
        f"Parameters of {summary['procedure']}", "tuned.toml is the study with these values.", table=values
    )
    caption = (
        f"Tuned on {summary['simulations']:,} simulations of each operating model, and verified with the exact "
        f"rule on {summary['verification_simulations']:,} others. A value that is much worse on those means that "
        "the tuning followed the luck of too few simulations."
    )
    yield Section("Verification", caption, table=verification_table(tuning))
    if "frontier" in tuning.tables:
        caption = (
            "The procedure tuned again for other values of the first limit. Bars are two Monte Carlo errors. The "
            "slope is the price of a stricter limit. A point that lies off a smooth curve may be a local optimum."
        )
        limit, goal = (criterion_label(tuning, summary["axes"][key]) for key in ("limit", "goal"))
        headings = {"limit": "Limit", "met": "Met", "reached": f"Reached. {limit}", "goal": f"Goal. {goal}"}
        headings |= {"reached_mc_se": "Its Monte Carlo error", "goal_mc_se": "The goal's Monte Carlo error"}
        table = {headings.get(name, name): column for name, column in tuning.tables["frontier"].items()}
        yield Section("Frontier", caption, partial(frontier, tuning), table)
    yield operating_models(tuning)


def frontier(tuning: Record) -> Sketch:
    """The best that the goal can be against its first constraint, on fresh simulations."""
    if "frontier" not in tuning.tables:
        raise InputError("This result has no frontier. List values of the first limit in tuning.frontier.")
    figure, (axes,) = panels(1, [tuning], height=3.2)
    for met, label, marks in ((True, "Meets its limits", "o-"), (False, "Misses a limit", "x")):
        own = rows(tuning, "frontier", met=met)
        if own["goal"].size:
            errors = 2 * own["goal_mc_se"], 2 * own["reached_mc_se"]
            axes.errorbar(own["reached"], own["goal"], *errors, form=marks, markersize=5, label=label)
    labels = {key: criterion_label(tuning, text) for key, text in tuning.summary["axes"].items()}
    tidy(axes, xlabel=labels["limit"], ylabel=labels["goal"], from_zero=False, whole_x=False)
    return figure
