"""The tables of a forecast: its options, its assumptions, and the detail behind them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxassess.advice.forecast_outcomes import NOT_REACHABLE, Option, YearSummary
from jaxassess.advice.forecast_runs import Runs
from jaxassess.io.named_points import label_of, scale_of
from jaxassess.io.result_tables import from_rows, long_table, stacked
from jaxassess.management.forecast_solver import SHOWN
from jaxassess.report.numbers import shown

Table = dict[str, Any]


def options_table(runs: Runs, options: Sequence[Option]) -> Table:
    spec, rows = runs.plan.spec, []

    def change(value: Any, base: Any) -> float:
        return 100 * (value / base - 1) if base else np.nan

    for option in options:
        for year, found in enumerate(option.years, runs.plan.advice_year):
            value = {name: float(each.estimate) for name, each in found.values.items() if name != "recruits"}
            limits = {
                f"{name}_{end}": float(getattr(found.values[name], end))
                for name in ("catch", "ssb_next")
                for end in ("lower", "upper")
            }
            changes = {
                "ssb_change": change(value["ssb_next"], value["ssb"]),
                "tac_change": change(value[spec.tac_applies_to], spec.last_tac),
                "advice_change": change(value["catch"], spec.last_advice),
            }
            words = {
                "status": found.status,
                "basis": runs.plan.options[option.name].words,
                "note": found.note,
            }
            rows.append(
                {"option": option.name, "year": year}
                | value
                | changes
                | {"risk": found.risk}
                | limits
                | words
            )
    return from_rows(rows)


def timeseries_table(runs: Runs, lead_in: Sequence[YearSummary], options: Sequence[Option]) -> Table:
    """Each option's path, with the intermediate years."""
    rows = []
    for option in options:
        for year, found in enumerate([*lead_in, *option.years], int(runs.plan.years[0])):
            entries = [(year, name, found.values[name]) for name in SHOWN if name != "ssb_next"]
            entries += [(year + 1, "ssb", found.values["ssb_next"])] * bool(year == runs.plan.years[-2])
            rows += [
                {"option": option.name, "year": when, "quantity": name}
                | {key: float(each) for key, each in interval._asdict().items()}
                for when, name, interval in entries
            ]
    return from_rows(rows)


def history_table(fit: Any) -> Table:
    """The fit's own series, and its catches as reported."""
    years, reported = fit.array("year"), fit.array("catch")
    catch = np.where(np.isnan(reported).all(axis=1), np.nan, np.nansum(reported, axis=1))
    own = long_table(
        {"year": years, "quantity": ["catch"]}, estimate=catch[:, None], se=np.nan, lower=np.nan, upper=np.nan
    )
    # A state-space fit also has its estimate of the catch.
    series = {name: np.asarray(column) for name, column in fit.tables["timeseries"].items()}
    return stacked([own, {name: column[series["quantity"] != "catch"] for name, column in series.items()}])


def detail_tables(runs: Runs, options: Sequence[Option]) -> dict[str, Table]:
    """The inputs and the runs at the estimates, by age and by fleet."""
    plan, (biology, fleets, *_) = runs.plan, runs.basis.conditions
    ages, names = plan.stock.ages, plan.stock.fleets
    inputs = (
        "natural_mortality",
        "maturity",
        "stock_weight",
        "spawning_weight",
        "f_before_spawning",
        "m_before_spawning",
    )
    tables = {
        "biology": long_table(
            {"year": plan.years, "age": ages}, **{name: getattr(biology, name) for name in inputs}
        ),
        "fishing": long_table(
            {"year": plan.years, "fleet": names, "age": ages},
            **fleets._asdict() | {"recent_effort": runs.basis.effort[:, None]},
        ),
    }
    details = {
        "at_age": ("age", ages, ("numbers", "f")),
        "fleets": ("fleet", names, ("fleet_landings", "fleet_discards")),
    }
    for table, (axis, labels, measures) in details.items():
        parts = [
            long_table(
                {"option": [option.name], "year": plan.years[: len(option.central)], axis: labels},
                **{
                    name.removeprefix("fleet_"): np.array(
                        [year.measures[name][:, 0] for year in option.central]
                    )
                    for name in measures
                },
            )
            for option in options
            if option.central
        ]
        tables |= {table: stacked(parts)} if parts else {}
    return tables


def assumptions_table(runs: Runs, lead_in: Sequence[YearSummary], options: Sequence[Option]) -> Table:
    plan, spec, units = runs.plan, runs.plan.spec, runs.fit.summary["units"]
    rows: list[dict[str, Any]] = []

    def add(name: str, year: int | None, value: Any, unit: str, basis: str) -> None:
        rows.append({"assumption": name, "year": year, "value": float(value), "unit": unit, "basis": basis})

    has_discards = any(year.values["discards"].estimate for year in lead_in)
    for year, target, found in zip(plan.years.tolist(), plan.intermediate, lead_in, strict=False):
        add("fbar", year, found.values["fbar"].estimate, "per year", target.words)
        for name in ("catch", *("landings", "discards") * has_discards, "ssb"):
            add(name, year, found.values[name].estimate, units["mass"], "Forecast")
    reached = [each.years[0] for each in options if each.years[0].status != NOT_REACHABLE]
    if reached and not runs.spawns_after_fishing:
        add("ssb", plan.advice_year, reached[0].values["ssb"].estimate, units["mass"], "Forecast")
    levels = runs.basis.conditions.recruitment.unfished_recruits[:, 0]
    follows = np.zeros(levels.size) if runs.basis.follows_curve is None else runs.basis.follows_curve
    known = [year.values["recruits"].estimate for year in [*lead_in, *reached[:1]]]
    for row, year in enumerate(plan.years.tolist()):
        is_found = follows[row] or (runs.simulated and spec.recruitment.method == "resample")
        value = levels[row] if not is_found else known[row] if row < len(known) else np.nan
        add("recruits", year, value, units["numbers"], _recruitment_basis(runs, row))
    for age, value in spec.numbers.items():
        add(f"numbers_age_{age}", int(plan.years[0]), value, units["numbers"], "Stated")
    for name, basis in _averages(runs).items():
        add(name, None, np.nan, "", basis)
    for name, value in plan.points.items():
        add(name, None, value, units["mass"] if scale_of(name) == "ssb" else "per year", label_of(name))
    for name in ("last_tac", "last_advice"):
        if (value := getattr(spec, name)) is not None:
            add(name, None, value, units["mass"], "Stated")
    return from_rows(rows)


def _span(runs: Runs, topic: str) -> str:
    first, last = runs.plan.spans[topic]
    return f"of {first}-{last}" if last > first else f"of {first} alone"


def _recruitment_basis(runs: Runs, row: int) -> str:
    plan, years = runs.plan, _span(runs, "recruitment")
    if np.isfinite(plan.recruits[row]):
        return "Stated"
    if plan.starts_within_fit and not row:
        return "The fit's estimate"
    return {
        "geometric_mean": f"Geometric mean {years}",
        "mean": f"Mean {years}",
        "resample": f"Resampled from those {years}" if runs.simulated else f"Mean {years}",
        "curve": "The stock-recruit curve",
    }[plan.spec.recruitment.method]


def _averages(runs: Runs) -> dict[str, str]:
    plan, errors = runs.plan, runs.plan.spec.errors

    def basis(topic: str, stated: np.ndarray) -> str:
        mean = f"Mean {_span(runs, topic)}"
        return (
            mean
            if np.isnan(stated).all()
            else "Stated"
            if np.isfinite(stated).all()
            else f"Partly stated. {mean}"
        )

    rescaled = ", each scaled to the same mean F" * bool(
        plan.spec.fishing.rescale and np.isnan(plan.selectivity).any()
    )
    texts = {
        "natural_mortality": basis("mortality", plan.biology["natural_mortality"]),
        "maturity": basis("maturity", plan.biology["maturity"]),
        "stock_weight": basis("weight", plan.biology["stock_weight"]),
        "catch_weight": basis("weight", plan.fleets["catch_weight"]),
        "selectivity": basis("fishing", plan.selectivity) + rescaled,
    }
    if (runs.basis.conditions.fleets.landed_share < 1).any():
        texts["landed_share"] = basis("fishing", plan.fleets["landed_share"])
    if len(plan.stock.fleets) > 1:
        stated = plan.spec.fishing.allocation or {}
        shares = ", ".join(f"{name} {share:.1%}" for name, share in stated.items())
        texts["fleets"] = (
            f"Shares of landings: {shares}" if stated else f"Relative F {_span(runs, 'fishing')}"
        )
    if any(
        goal.is_multiple for goal in runs.intermediate[:1] or [each.goal for each in plan.options.values()]
    ):
        texts["f_status_quo"] = (
            f"{shown(float(runs.basis.before.fbar))}, the mean F {_span(runs, 'status_quo')}"
        )
    if rules := [runs.goals(name)[0] for name, each in plan.options.items() if each.goal.trigger]:
        years = {plan.advice_year - each.reads_last_ssb for each in rules}
        texts["advice_rule"] = f"It reads the spawning biomass of {' or '.join(map(str, sorted(years)))}"
    if runs.simulated:
        sources = {
            "the posterior" if plan.stock.is_posterior else "the fit's covariance": errors.parameters
            and (plan.stock.is_posterior or runs.errors is not None),
            f"recruitment (log sd {shown(runs.recruitment_sigma)})": runs.recruitment_sigma,
            "resampled recruitment": plan.spec.recruitment.method == "resample",
            "survival": errors.survival and runs.stock.outlook.survival_sd.any(),
            f"starting numbers (log sd {errors.numbers_sd:g})": errors.numbers_sd,
            f"recent F (log sd {errors.f_sd:g})": errors.f_sd,
        }
        met = "in each simulation" if plan.spec.met_by == "each" else "by the median"
        used = ", ".join(name for name, is_on in sources.items() if is_on) or "nothing"
        texts["uncertainty"] = (
            f"{plan.simulations:,} simulations, with errors from {used}. Targets are met {met}"
        )
    return texts
