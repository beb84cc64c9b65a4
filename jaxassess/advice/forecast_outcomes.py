"""What each option of a forecast comes to, with its intervals and risk."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxassess.advice.forecast_runs import Runs, Slopes
from jaxassess.inference.intervals import Interval
from jaxassess.management.forecast_goals import Goal
from jaxassess.management.forecast_solver import SHOWN, Solved
from jaxassess.report.numbers import shown

MET, NOT_REACHABLE = "met", "not reachable"
_NOTHING = Interval(*np.full(4, np.nan))
_FISHING = ("fbar", "catch", "landings")


class YearSummary(NamedTuple):
    values: dict[str, Interval]
    """Of each measure: the estimate with the delta method's limits, or the median with those of the simulations."""
    risk: float
    """The share of simulations in which next year's spawning biomass is below Blim."""
    status: str
    note: str


class Option(NamedTuple):
    name: str
    years: list[YearSummary]
    central: list[Solved]
    """The run at the estimates, with its intermediate years. It stops short of any year that cannot be reached."""
    errors: dict[str, np.ndarray] | None
    """Its standard errors by the delta method."""
    slopes: Slopes | None


def summarised(runs: Runs, years: Sequence[Solved]) -> list[YearSummary]:
    """Once a year cannot be reached, neither can those after it."""
    summaries: list[YearSummary] = []
    for year in years:
        if summaries and summaries[-1].status == NOT_REACHABLE:
            summaries.append(summaries[-1]._replace(note="An earlier year cannot be reached."))
        elif year.met < 0.5:
            values = dict.fromkeys(SHOWN, _NOTHING)
            summaries.append(YearSummary(values, np.nan, NOT_REACHABLE, runs.nearest(year)))
        else:
            summaries.append(_summary(runs, year))
    return summaries


def _summary(runs: Runs, year: Solved) -> YearSummary:
    blim, risk, note = runs.plan.points.get("blim"), np.nan, ""
    if runs.simulated and blim is not None:
        # What was solved to equal Blim is not below it.
        risk = float(np.mean(year.measures["ssb_next"] < blim * (1 - 1e-7)))
    spawning = "this year's" if year.binding.judged_ssb == "ssb" else "next year's"
    if 0 < year.cut < 1:
        note = f"In {year.cut:.1%} of the simulations, F is cut below the rule's for the sake of Blim."
    elif year.cut and year.multiplier.any():
        note = f"F is cut below the rule's, so as to bring {spawning} spawning biomass up to Blim."
    elif year.cut:
        note = f"Zero catch: {spawning} spawning biomass is below Blim even with no fishing."
    status = MET if year.met == 1 else f"met in {np.floor(1000 * year.met) / 10:g}% of simulations"
    return YearSummary({name: _interval(year.measures[name]) for name in SHOWN}, risk, status, note)


def _interval(values: np.ndarray) -> Interval:
    if values.size == 1:
        return _NOTHING._replace(estimate=values[0])
    ordered, places = np.sort(values), (values.size - 1) * np.array([0.5, 0.025, 0.975])
    low = places.astype(int)
    middle, lower, upper = ordered[low] + (places - low) * (ordered[low + 1] - ordered[low])
    return Interval(middle, ordered.std(ddof=1), lower, upper)


def options_of(runs: Runs) -> tuple[list[YearSummary], list[Option]]:
    """The intermediate years, and every option."""
    plan, count = runs.plan, len(runs.lead_in)
    lead_in = summarised(runs, runs.lead_in)
    solved = runs.each_option(
        lambda name, years: (name, summarised(runs, years), runs.central_goals(name, years))
    )
    options = []
    for name, years, goals in list(solved):
        reached = count + sum(year.status != NOT_REACHABLE for year in years)
        central = runs.at_estimates(goals[:reached]) if reached > count else []
        central = central[: next((place for place, year in enumerate(central) if not year.met), None)]
        is_advice, errors, slopes = name == plan.advice, None, None
        if len(central) > count and (is_advice or (not runs.simulated and runs.errors)):
            slopes = runs.slopes(central)
            errors = runs.standard_errors(slopes) if runs.errors else None
        if errors and not runs.simulated:
            for row, year in enumerate([*lead_in, *years][:reached]):
                found = {name: year.values[name].estimate for name in errors}
                year.values.update(delta_intervals(runs, central, errors, row, found))
        options.append(Option(name, years, central, errors, slopes if is_advice else None))
    return lead_in, options


def delta_intervals(
    runs: Runs, central: Sequence[Solved], errors: dict[str, np.ndarray], row: int, estimates: dict[str, Any]
) -> dict[str, Interval]:
    """About some `estimates` for one year, with the errors that those measures have in the run at the estimates.

    They are on the log scale. Fishing that is aimed at a spawning biomass takes only a surplus, which may well be
    nothing, so its interval is even on each side. If the rule's clause aims it, it is at most the rule's own.
    """
    year, intervals = central[row], {}
    is_surplus, ceilings = year.binding.measure in ("ssb", "ssb_next"), dict.fromkeys(_FISHING, np.inf)
    if is_surplus and year.uncut is not None:
        free = runs.at_estimates([*(each.binding for each in central[:row]), year.uncut])
        free_errors = runs.standard_errors(runs.slopes(free))
        ceilings = {
            name: Interval.of(free[row].measures[name][0], free_errors[name][row], True).upper
            for name in _FISHING
        }
    for name, value in estimates.items():
        own, se = year.measures[name][0], errors[name][row]
        # What a target fixes has an error of rounding alone.
        se *= se > 1e-9 * own
        if is_surplus and name in _FISHING:
            found = Interval.of(value, se, False)
            found = found._replace(
                lower=max(found.lower, 0.0), upper=max(min(found.upper, ceilings[name]), value)
            )
        else:
            found = Interval.of(value, se * value / own if own else 0.0 if not value else np.nan, True)
        intervals[name] = Interval(*map(np.float64, found))
    return intervals


def advised(runs: Runs, advice: Option) -> dict[str, Interval]:
    """The advice's headline quantities."""
    values, row = advice.years[0].values, len(runs.lead_in)
    catches = {name: values[name] for name in ("catch", "landings")}
    if runs.simulated:
        # The simulations' own spread is that of the catch at one effort, and not of the catch that meets the target.
        medians = {name: each.estimate for name, each in catches.items()}
        catches = {name: _NOTHING._replace(estimate=each) for name, each in medians.items()}
        if advice.errors and runs.plan.options[advice.name].goal.probability is None:
            catches = delta_intervals(runs, advice.central, advice.errors, row, medians)
    found = {f"advised_{name}": each for name, each in catches.items()}
    return found | {name: values[name] for name in ("fbar", "ssb", "ssb_next")}


def cautions(runs: Runs, advice: Option) -> list[str]:
    """What the advice's own row of the table does not show."""
    first, goal, blim = advice.years[0], runs.goals(advice.name)[0], runs.plan.points.get("blim")
    catch, year, found = first.values["catch"].estimate, runs.plan.advice_year, []
    if blim is None or not catch > 0:
        return []
    if runs.spawns_after_fishing and first.values["ssb"].estimate < blim * (1 - 1e-7):
        remedy = ' To judge the rule by that spawning, as for autumn spawners, state blim_year = "advice".'
        found.append(
            f"The advised catch leaves the spawning biomass of {year} below Blim.{remedy * bool(goal.least_ssb)}"
        )
    if runs.simulated and goal.in_each and goal.measure != "catch" and goal.probability is None:
        (fixed,) = runs.simulated.run([Goal("catch", catch, goal.control, in_each=True)], runs.lead_in)
        found.append(
            f"Each simulation meets the advice's target with a catch of its own, as if the stock were known, for a "
            f"risk of {first.risk:.1%}. If all take the advised {shown(catch)} {runs.plan.stock.mass_unit}, the risk "
            f"is {_summary(runs, fixed).risk:.1%}."
        )
    return found
