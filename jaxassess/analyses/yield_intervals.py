"""Reference values with their intervals, from each kind of source."""

import warnings
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxassess.analyses.fit_record import Source
from jaxassess.arrays import Array, Float
from jaxassess.errors import OUTDATED
from jaxassess.inference.intervals import Interval
from jaxassess.management.quadrants import quadrants_of_draws, quadrants_of_estimates
from jaxassess.management.reference_points import (
    Pairs,
    Request,
    reference_values,
    values_and_errors,
    values_by_draw,
)
from jaxassess.management.running import computed
from jaxassess.population.stock import FittedStock
from jaxassess.scenarios.history import PopulationHistory

_POINTS, _BLOCK = 101, 100
_CURVE_ENDS = np.array([scale * each for scale in 10.0 ** np.arange(-3, 9) for each in (1, 2, 2.5, 5)])
_SEARCHED = {"f_multiplier_msy": "MSY", "f_multiplier_max": "Fmax", "f_multiplier_01": "F0.1"}
_KOBE_AXES = ("ssb_over_ssb_msy", "f_over_f_msy")
Tables = dict[str, dict[str, Interval]]
Weights = Float[Array, " year"]


class Evaluation(NamedTuple):
    tables: Tables
    """By table and name: see `management.reference_points`."""
    intervals: str
    warnings: list[str]
    kobe: dict[str, Any] | None = None
    """The last year's quadrants, if there is an MSY and there are errors."""


def of_source(
    source: Source, current: Weights, recent: Weights | None, spr: np.ndarray, pairs: Pairs | None = None
) -> Evaluation:
    """`current` and `recent` weight the years. Without `recent` or `pairs`, recruitment follows the fit's curve."""
    fit, request = source.fit, Request(current, recent, spr, np.zeros(_POINTS), pairs=pairs)
    if source.draws is not None:
        return _by_draw(source.draws, request)
    if not fit.has_objective or fit.stock_errors is None:
        return Evaluation(_without_errors(fit.stock, request), "none", [OUTDATED] * fit.has_objective)
    errors = fit.stock_errors

    def by_delta_method(request: Request) -> Tables:
        values, se = computed(values_and_errors, *errors, request)
        # On the log scale, a curve's upper limit would grow without bound as the stock nears a crash.
        return {
            table: jax.tree.map(partial(_with_error, on_log_scale=table != "curve"), each, se[table])
            for table, each in values.items()
        }

    tables = _on_a_fitting_grid(by_delta_method, request)
    return Evaluation(tables, "delta method", [], _quadrants(tables))


def _quadrants(tables: Tables) -> dict[str, Any] | None:
    ratios, se = np.transpose([np.array(tables["timeseries"][name])[:2, -1] for name in _KOBE_AXES])
    if not np.isfinite([ratios, se]).all():
        return None
    product = tables["kobe"]["product"]
    with np.errstate(invalid="ignore", divide="ignore"):
        sd = se / ratios
        correlation = ((product.se / product.estimate) ** 2 - sd @ sd) / (2 * sd.prod())
    return quadrants_of_estimates(ratios, se, correlation)


def _by_draw(draws: FittedStock, request: Request) -> Evaluation:
    count = len(draws.history.f)
    size = min(count, _BLOCK)
    blocks = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    absent: dict[str, float] = {}
    last_year: list[np.ndarray] = []

    def evaluate(request: Request) -> Tables:
        parts = [computed(values_by_draw, jax.tree.map(itemgetter(rows), draws), request) for rows in blocks]
        values = jax.tree.map(lambda *each: np.concatenate(each)[:count], *parts)
        for name, point in _SEARCHED.items():
            absent[point] = np.isnan(values["quantities"][name]).mean()
        last_year[:] = [values["timeseries"][name][:, -1] for name in _KOBE_AXES]
        return jax.tree.map(_of_draws, values)

    tables = _on_a_fitting_grid(evaluate, request)
    notes = [
        f"{share:.1%} of the posterior draws have no {point}, and are left out of what rests on it."
        for point, share in absent.items()
        if 0 < share <= 0.5
    ]
    kobe = quadrants_of_draws(*last_year) if absent["MSY"] <= 0.5 else None
    return Evaluation(tables, "posterior", notes, kobe)


def _without_errors(stock: FittedStock, request: Request) -> Tables:
    return _on_a_fitting_grid(
        lambda each: jax.tree.map(_alone, computed(reference_values, stock, each)), request
    )


def of_population(
    history: PopulationHistory, current: Weights, recent: Weights | None, spr: np.ndarray, convention: str
) -> Evaluation:
    request = Request(current, recent, spr, np.zeros(_POINTS))
    if recent is None:
        idle = history.unfished.seasons
        no_fishing = idle.ssb.sum(axis=2).ravel(), idle.biomass.sum(axis=2).ravel()
        request = request._replace(no_fishing=no_fishing)
    return Evaluation(_without_errors(history.for_yield(convention), request), "none", [])


def keep_regions_apart(
    tables: Tables, history: PopulationHistory, current: Weights, recent: Weights | None, convention: str
) -> None:
    """Replace the pooled effort and exploitable biomass: a fishery has its own units, and its own region."""
    recruitment = (
        history.curve(convention) if recent is None else history.mean_recruitment(history.fished, recent)
    )
    multipliers = np.array([0.0, 1.0, tables["quantities"]["f_multiplier_msy"].estimate])
    unfished, now, at_msy = history.settled_exploitable(current, recruitment, multipliers)
    effort = history.current_effort(current)[0]
    values = {"effort_current": effort, "sustainable_effort": effort * multipliers[2]}
    with np.errstate(invalid="ignore"):
        values["exploitable_current_over_unfished"] = now / unfished
        values["exploitable_msy_over_unfished"] = at_msy / unfished
    tables["fisheries"] |= {name: _alone(value) for name, value in values.items()}


def _on_a_fitting_grid(evaluate: Callable[[Request], Tables], request: Request) -> Tables:
    """Evaluate once to find the reference points, and again with curves that reach well past them."""
    first = evaluate(request)
    msy, f_01 = (first["quantities"][name].estimate for name in ("f_multiplier_msy", "f_multiplier_01"))
    most = float(first["search"]["most"].estimate)
    wanted = np.nanmax([2.0, 2 * msy, 2 * f_01, most if np.isnan(msy) else 0.0])
    end = min(_CURVE_ENDS[min(np.searchsorted(_CURVE_ENDS, wanted), _CURVE_ENDS.size - 1)], max(most, 1.0))
    return evaluate(request._replace(multipliers=np.arange(_POINTS) * end / (_POINTS - 1)))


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
