"""Reference values with their intervals, from each kind of source."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxassess.analyses.fitting import Fit
from jaxassess.analyses.sources import Source
from jaxassess.inference.intervals import Interval
from jaxassess.io import grids
from jaxassess.io.code import Code, chosen
from jaxassess.management.status import CURVE_ARRAYS, POOLED, STOCK_ARRAYS, Choices, status_programs
from jaxassess.population.catch import EQUATIONS
from jaxassess.population.recruitment import CURVES
from jaxassess.population.reference_points import Request
from jaxassess.scenarios.history import PopulationHistory

_POINTS, _BLOCK = 101, 100
_CURVE_ENDS = np.array([scale * each for scale in 10.0 ** np.arange(-3, 9) for each in (1, 2, 2.5, 5)])
_SEARCHED = {"f_multiplier_msy": "MSY", "f_multiplier_max": "Fmax", "f_multiplier_01": "F0.1"}
Tables = dict[str, dict[str, Interval]]


@dataclass
class Evaluation:
    tables: Tables
    """By table and name: see `population.reference_points`."""
    intervals: str
    warnings: list[str] = field(default_factory=list)


def of_fit(source: Source, current: np.ndarray, recent: np.ndarray | None, spr: np.ndarray) -> Evaluation:
    """`current` and `recent` weight the years. Without `recent`, recruitment follows the curve."""
    fit, facts = source.fit, source.fit.summary["stock"]
    years, ages = fit.array("year"), fit.array("age")
    regimes = fit.array("regime") if "regime" in fit.arrays else years[:1]
    in_fbar = grids.within(ages, facts["fbar_ages"])
    choices = Choices(
        current,
        current if recent is None else recent,
        np.searchsorted(regimes, years, side="right") - 1,
        np.zeros(int(ages[0])),
        in_fbar / in_fbar.sum(),
        np.float64(facts["spawning_time"]),
        np.bool_(fit.summary["kind"] == "state-space"),
    )
    curve = _choice(fit, facts["recruitment_curve"], CURVES) if recent is None else None
    programs = status_programs(_choice(fit, facts["catch_equation"], EQUATIONS), curve)
    names = STOCK_ARRAYS + CURVE_ARRAYS * (recent is None)

    def needed(arrays: dict[str, Any]) -> dict[str, np.ndarray]:
        return {name: np.asarray(arrays[name], float) for name in names}

    if source.draws is None and fit.summary["kind"] != "xsa":
        inputs = needed(fit.history), needed(fit.history_sensitivities), choices

        def by_delta_method(request: Request) -> Tables:
            values, errors = programs.with_errors(*inputs, request)
            # On the log scale, a curve's upper limit would grow without bound as the stock nears a crash.
            return {
                table: {
                    name: _with_error(value, errors[table][name], on_log_scale=table != "curve")
                    for name, value in each.items()
                }
                for table, each in values.items()
            }

        return Evaluation(_on_a_fitting_grid(by_delta_method, spr), "delta method")

    draws = needed(source.draws or {name: values[None] for name, values in fit.history.items()})
    count = len(draws["numbers"])
    size = min(count, _BLOCK)
    blocks = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    absent: dict[str, float] = {}

    def by_draw(request: Request) -> Tables:
        parts = [
            programs.by_draw({name: draws[name][rows] for name in names}, choices, request) for rows in blocks
        ]
        values = jax.tree.map(lambda *each: np.concatenate(each)[:count], *parts)
        absent.update(
            {point: np.isnan(values["quantities"][name]).mean() for name, point in _SEARCHED.items()}
        )
        return jax.tree.map(_of_draws if count > 1 else lambda each: _alone(each[0]), values)

    tables = _on_a_fitting_grid(by_draw, spr)
    notes = [
        f"{share:.1%} of the posterior draws have no {point}, and are left out of what rests on it."
        for point, share in absent.items()
        if 0 < share <= 0.5
    ]
    return Evaluation(tables, "posterior" if count > 1 else "none", notes)


def of_population(
    history: PopulationHistory,
    current: np.ndarray,
    recent: np.ndarray | None,
    spr: np.ndarray,
    convention: str,
) -> Evaluation:
    basis = history.basis(current, recent, convention)
    tables = _on_a_fitting_grid(lambda request: jax.tree.map(_alone, POOLED(basis, request)), spr)
    return Evaluation(tables, "none")


def keep_regions_apart(
    tables: Tables,
    history: PopulationHistory,
    current: np.ndarray,
    recent: np.ndarray | None,
    convention: str,
) -> None:
    """Replace the pooled exploitable biomass, since a fishery feels the depletion of its own region."""
    recruitment = (
        history.curve(convention) if recent is None else history.mean_recruitment(history.fished, recent)
    )
    multipliers = np.array([0.0, 1.0, tables["quantities"]["f_multiplier_msy"].estimate])
    unfished, now, at_msy = history.settled_exploitable(current, recruitment, multipliers)
    with np.errstate(invalid="ignore"):
        tables["fisheries"]["exploitable_current_over_unfished"] = _alone(now / unfished)
        tables["fisheries"]["exploitable_msy_over_unfished"] = _alone(at_msy / unfished)


def _choice(fit: Fit, name: str, built_in: dict[str, Any]) -> Any:
    if name in built_in:
        return built_in[name]
    # An object that was passed from Python is still held by the model, and may have no other home.
    spec = getattr(vars(fit).get("model"), "spec", None)
    held = [getattr(spec, "catch_equation", None), getattr(getattr(spec, "recruitment", None), "curve", None)]
    return chosen(
        next((each for each in held if getattr(each, "reference", "") == name), Code(name)), built_in
    )


def _on_a_fitting_grid(evaluate: Callable[[Request], Tables], spr: np.ndarray) -> Tables:
    """Evaluate once to find the reference points, and again with curves that reach well past them."""
    first = evaluate(Request(np.zeros(_POINTS), spr))
    msy, f_01 = (first["quantities"][name].estimate for name in ("f_multiplier_msy", "f_multiplier_01"))
    most = float(first["search"]["most"].estimate)
    wanted = np.nanmax([2.0, 2 * msy, 2 * f_01, most if np.isnan(msy) else 0.0])
    end = min(_CURVE_ENDS[min(np.searchsorted(_CURVE_ENDS, wanted), _CURVE_ENDS.size - 1)], max(most, 1.0))
    return evaluate(Request(np.arange(_POINTS) * end / (_POINTS - 1), spr))


def _with_error(value: Any, se: Any, on_log_scale: bool) -> Interval:
    value = np.asarray(value)
    # What the model takes as exact, such as a catch, has an error of rounding alone.
    se = np.where(np.isnan(value), np.nan, np.where(se < 1e-12 * value, 0.0, se))
    interval = Interval.of(value, se, on_log_scale)
    return interval._replace(lower=np.maximum(interval.lower, 0.0))


def _alone(value: Any) -> Interval:
    return Interval(np.asarray(value), *np.full((3, *np.shape(value)), np.nan))


def _of_draws(draws: np.ndarray) -> Interval:
    """The median and its limits, or NaN where most draws have no value."""
    draws = np.where(np.isnan(draws).mean(axis=0) > 0.5, np.nan, draws)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        median, lower, upper = np.nanquantile(draws, [0.5, 0.025, 0.975], axis=0)
        return Interval(median, np.nanstd(draws, axis=0, ddof=1), lower, upper)
