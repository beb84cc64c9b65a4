"""The closed loop: a procedure sets a TAC, the stock is fished, and indices are observed, year after year.

Simulations lie along the last axis of every array, where the processor's vector units reach them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.management.available_data import Known, StandIn
from jaxassess.management.harvest_rules import Advice
from jaxassess.management.operating_model import Noise, OperatingModel, Processes, Variation, realise
from jaxassess.management.perception import Estimate, misjudged
from jaxassess.management.procedures import Rule
from jaxassess.management.projection import project
from jaxassess.management.short_forecast import ShortForecast, assumed_years, through_interim
from jaxassess.management.truth import Measures, Truth
from jaxassess.population.catch import landed
from jaxassess.population.dynamics import Outcome, State, Target, Year
from jaxassess.population.recruitment import lognormal_multiplier
from jaxassess.population.stock import Conditions

_TINY = 1e-100
_MET = 1e-9
"""A catch within this share of its target has been taken, to the precision of the solver."""


@dataclass(frozen=True)
class Loop:
    """All that shapes the computation. Everything else is an argument of it."""

    measures: Measures
    rule: Rule
    data_lag: int
    """The TAC of year y is set on data up to year y less this."""
    memory: int
    """How many years of data the rule looks at."""
    perceives: bool
    """Whether the rule looks at the stock, which is otherwise neither perceived nor forecast."""
    fished_before_spawning: bool
    smoothing: float = 0.0


class Schedule(NamedTuple):
    years: Int[Array, " year"]
    fixed_tac: Float[Array, " year"]
    """NaN where the procedure sets it."""
    last_tac: Float[Array, ""]
    held: Bool[Array, " year"] | None
    """The years that keep the TAC of the year before."""


class _Managed(NamedTuple):
    """What management carries from year to year. The windows hold the latest years, oldest first."""

    tac: Float[Array, " simulation"]
    rule_failed: Bool[Array, " simulation"]
    rule_state: Any
    values: Float[Array, "window index simulation"]
    logs: Float[Array, "window index simulation"]
    catches: Float[Array, "window simulation"]
    quota: Float[Array, " simulation"] | None
    """The TAC after banking and borrowing."""
    owed: Float[Array, " simulation"] | None
    lagged: tuple[Estimate, Float[Array, "lag simulation"]] | None
    """For a rule that perceives: the true stock at the end of each year of the data lag, and those years' quotas."""

    @property
    def allowed(self) -> Float[Array, " simulation"]:
        return self.tac if self.quota is None else self.quota


def closed_loop(
    loop: Loop, model: OperatingModel, schedule: Schedule, controls: dict[str, Any], noise: Noise
) -> tuple[dict[str, Array], Truth]:
    """Series by year and simulation, and the truth that each simulation had."""
    truth = realise(model, noise.parameters, noise.posterior_pick)
    processes, measures = model.processes, loop.measures
    future = _resampled(truth.future, processes, noise)
    survivors, multiplier = _recruits_and_start(truth.start.survivors, processes, noise)
    years = future.years(measures.dynamics)
    years = years._replace(recruit_scale=years.recruit_scale * multiplier)
    if processes.survival_sd is not None:
        years = years._replace(survival_error=jnp.exp(processes.survival_sd[:, None] * noise.survival))

    def decide(managed: _Managed, now: dict[str, Any]) -> tuple[_Managed, Target]:
        (advised, borrowed), state = _advise(loop, model, managed, now, controls)
        by_rule, failed = jnp.isnan(now["fixed_tac"]), ~jnp.isfinite(advised)
        if now["held"] is not None:
            advised, failed = jnp.where(now["held"], managed.tac, advised), failed & ~now["held"]
            state = jax.tree.map(lambda new, old: jnp.where(now["held"], old, new), state, managed.rule_state)
        tac = jnp.where(by_rule, jnp.where(failed, managed.tac, jnp.maximum(advised, 0.0)), now["fixed_tac"])
        overruled = loop.rule.overruled(managed.rule_state, controls, managed.tac, tac)
        state = jax.tree.map(lambda new, old: jnp.where(by_rule, new, old), state, overruled)
        managed = managed._replace(tac=tac, rule_failed=failed & by_rule, rule_state=state)
        if managed.owed is not None:
            # A debt that this year's TAC cannot repay is carried on.
            due = tac - managed.owed
            quota = jnp.maximum(due + jnp.where(by_rule & ~failed, borrowed, 0.0) * tac, 0.0)
            managed = managed._replace(quota=quota, owed=quota - due)
        return managed, Target(catch=model.allocation[:, None] * (managed.allowed * now["overrun"])[None])

    def observe(managed: _Managed, now: dict[str, Any], year: Year, outcome: Outcome) -> tuple[_Managed, Any]:
        wanted, catch = managed.allowed * now["overrun"], landed(outcome.fishing, year.yields).sum(axis=0)
        catch = jnp.where(catch >= wanted * (1 - _MET), wanted, catch)
        seen = now["stock_weight"], now["availability"], future.surveys.survey_power
        series = measures.of(year, outcome.numbers, outcome.fishing.pressure, outcome.ssb, *seen)
        series |= {"tac": managed.tac, "catch": catch, "shortfall": wanted - catch}
        series["rule_failed"] = managed.rule_failed
        values, logs = managed.values, managed.logs
        if names := measures.index_names:
            expected = jnp.stack([series[f"index_{name}"] for name in names]) + _TINY
            surveyed = now["surveyed"][:, None]
            values = _rolled(values, jnp.where(surveyed, expected * jnp.exp(now["index_error"]), jnp.nan))
            logs = _rolled(logs, jnp.where(surveyed, jnp.log(expected) + now["index_error"], jnp.nan))
            series |= {f"observed_{name}": values[-1, place] for place, name in enumerate(names)}
        if managed.lagged is not None:
            stocks, quotas = managed.lagged
            f = _rolled(stocks.f, measures.dynamics.equation.instantaneous(outcome.fishing.pressure))
            stocks = stocks._replace(f=f, fbar=_rolled(stocks.fbar, series["fbar"]))
            managed = managed._replace(lagged=(stocks, _rolled(quotas, managed.allowed)))
        catches = _rolled(managed.catches, catch / now["overrun"])
        return managed._replace(values=values, logs=logs, catches=catches), series

    def remember(managed: _Managed, state: State) -> _Managed:
        if managed.lagged is None:
            return managed
        stocks, quotas = managed.lagged
        return managed._replace(
            lagged=(stocks._replace(state=jax.tree.map(_rolled, stocks.state, state)), quotas)
        )

    def each(array: Array) -> Array:
        return jnp.broadcast_to(array, (*array.shape[:-1], noise.recruitment.shape[-1]))

    given = {
        "year": schedule.years,
        "years_managed": schedule.years - schedule.years[jnp.isnan(schedule.fixed_tac).argmax()],
        "fixed_tac": schedule.fixed_tac,
        "held": schedule.held,
        "overrun": _overrun(processes, noise),
        "stock_weight": future.biology.stock_weight,
        "availability": future.surveys.survey_catchability * future.surveys.survey_weight,
        "index_error": _index_errors(processes, noise),
        "surveyed": model.observed.surveyed,
    }
    window, tac = loop.memory + loop.data_lag - 1, schedule.last_tac[None]
    indices, catches = (_latest(past, window)[..., None] for past in model.observed[:2])
    state = jax.tree.map(lambda value: value[..., None], loop.rule.first_state())
    state = loop.rule.overruled(state, controls, tac, tac)
    start = State(each(survivors), each(truth.start.past_ssb))
    nothing, lagged = jnp.zeros(1) if loop.rule.borrows else None, None
    if loop.perceives:
        assert truth.last_f is not None
        last = Estimate(start, *truth.last_f), tac
        lagged = jax.tree.map(lambda value: jnp.repeat(value[None], loop.data_lag, axis=0), last)
        given["assumed"] = assumed_years(truth.future, measures.dynamics, loop.data_lag)
        given["time"] = jnp.arange(len(schedule.years))
        if processes.assessment_error is not None:
            given["assessment_error"] = processes.assessment_error.factors(noise.assessment)
    first = _Managed(
        tac, jnp.zeros(1, bool), state, indices, jnp.log(indices), catches, nothing, nothing, lagged
    )
    first = jax.tree.map(each, first)
    return project(measures.dynamics, start, years, given, decide, observe, first, remember)[1], truth


def _advise(
    loop: Loop, model: OperatingModel, managed: _Managed, now: dict[str, Any], controls: dict[str, Any]
) -> tuple[Advice, Any]:
    """The rule sees only what is passed here: its last TAC and state, the data that are out, and a forecast."""

    def one(tac: Array, state: Any, perceived: Any, *reported: Array) -> tuple[Advice, Any]:
        values, logs, catches = (series[: loop.memory] for series in reported)
        forecast: ShortForecast | StandIn = StandIn()
        if perceived is not None:
            structure, is_fished = loop.measures.structure, loop.fished_before_spawning
            forecast = ShortForecast(structure, is_fished, *perceived, model.allocation, model.max_f)  # type: ignore[call-arg]
        data = loop.measures.index_names, values, logs, catches
        known = Known(now["year"], tac, *data, loop.smoothing, [], forecast, now["years_managed"])
        return loop.rule(known, controls, state)

    perceived = _perceived(loop, model, managed, now)
    # What all simulations share stays one array.
    axes = jax.tree.map(lambda array: -1 if array.shape[-1] > 1 else None, perceived)
    perceived = jax.tree.map(lambda array: array if array.shape[-1] > 1 else array[..., 0], perceived)
    reported = managed.values, managed.logs, managed.catches
    return jax.vmap(one, (-1, -1, axes, -1, -1, -1), -1)(
        managed.tac, managed.rule_state, perceived, *reported
    )


def _perceived(loop: Loop, model: OperatingModel, managed: _Managed, now: dict[str, Any]) -> Any:
    """The stock that is forecast to enter this year, what is assumed of the year, and the last mean F."""
    if managed.lagged is None:
        return None
    stocks, quotas = managed.lagged
    estimate = jax.tree.map(lambda window: window[0], stocks)
    if "assessment_error" in now:
        estimate = misjudged(estimate, now["assessment_error"])
    catches = model.allocation[:, None] * quotas[1:, None]
    is_ahead = now["time"] + jnp.arange(1 - loop.data_lag, 0) >= 0
    state = through_interim(loop.measures.dynamics, estimate.state, now["assumed"].year, catches, is_ahead)
    return state, now["assumed"], estimate.fbar


def needs_of(
    rule: Rule, controls: dict[str, Any], index_names: tuple[str, ...], most: int = 2000
) -> tuple[int, bool]:
    """The longest window that a rule asks for, and whether it looks at the stock, found by tracing it once."""
    windows, forecast = [1], StandIn()

    def ask(controls: dict[str, Any], year: Array, tac: Array, indices: Array) -> Any:
        data = index_names, indices, indices, indices.sum(axis=1)
        first = rule.first_state()
        state = rule(Known(year, tac, *data, 0.0, windows, forecast, year), controls, first)[1]
        if jax.tree.map(jnp.shape, state) != jax.tree.map(jnp.shape, first):
            raise TypeError("the state that a rule returns must have the shape of the default of `state`")

    shapes = [((), int), ((), float), ((most, len(index_names)), float)]
    jax.eval_shape(ask, controls, *(jax.ShapeDtypeStruct(*shape) for shape in shapes))
    return max(windows), forecast.is_used


def _latest(past: Array, count: int) -> Array:
    padding = jnp.full((max(count - len(past), 0), *past.shape[1:]), jnp.nan)
    return jnp.concatenate([padding, past[-count:]])


def _rolled(window: Array, newest: Array) -> Array:
    return jnp.concatenate([window[1:], newest[None]])


def _resampled(future: Conditions, processes: Processes, noise: Noise) -> Conditions:
    """With a row a year wherever past years are drawn, or selectivity varies."""

    def drawn(part: Any, picks: Array | None, *names: str) -> Any:
        if picks is None:
            return part
        for name in names:
            pool = getattr(part, name)
            rows = jnp.take_along_axis(pool, jnp.expand_dims(picks, range(1, pool.ndim - 1)), axis=0)
            part = part._replace(**{name: rows})
        return part

    biology, fleets, _, surveys = future
    biology = drawn(biology, noise.maturity_pick, "maturity")
    fleets = drawn(fleets, noise.selectivity_pick, "selectivity", "landed_share")
    selectivity = _varied(fleets.selectivity, processes.fleet_variation, noise.fleet_variation)
    catchability = _varied(surveys.survey_catchability, processes.index_variation, noise.index_variation)
    fleets = fleets._replace(selectivity=selectivity)
    return future._replace(
        biology=drawn(biology, noise.weight_pick, "stock_weight", "spawning_weight"),
        fleets=drawn(fleets, noise.weight_pick, "catch_weight", "discard_weight"),
        surveys=drawn(surveys._replace(survey_catchability=catchability), noise.weight_pick, "survey_weight"),
    )


def _varied(curves: Array, variation: Variation | None, normal: Array) -> Array:
    if variation is None:
        return curves
    by_block = jnp.take_along_axis(normal, variation.block[:, :, None, None], axis=0)
    return curves * jnp.exp(variation.sd[None, :, :, None] * by_block)


def _autoregress(innovations: Array, rho: Array, last: Array) -> Array:
    def follow(previous: Array, innovation: Array) -> tuple[Array, Array]:
        return (rho[..., None] * previous + innovation,) * 2

    return jax.lax.scan(follow, jnp.broadcast_to(last[..., None], innovations.shape[1:]), innovations)[1]


def _recruits_and_start(survivors: Array, processes: Processes, noise: Noise) -> tuple[Array, Array]:
    """The first year's survivors with any error, and each year's factor on the curve's recruits."""
    deviations = processes.recruitment_sd * noise.recruitment
    if processes.recruitment_memory is not None:
        rho, last = processes.recruitment_memory
        deviations = _autoregress(jnp.sqrt(1 - rho**2) * deviations, rho, last)
    if processes.start_sd is not None:
        error = processes.start_sd[:, None] * noise.start
        survivors = survivors * jnp.exp(jnp.pad(error[1:], ((0, len(survivors) + 1 - len(error)), (0, 0))))
        # The estimate of a year class that nothing has seen is the curve's median, and the error is about that.
        first = jnp.where(processes.start_replaces_recruitment, error[0], deviations[0])
        deviations = deviations.at[0].set(first)
    return survivors, lognormal_multiplier(deviations, processes.recruitment_sd * processes.bias_correction)


def _index_errors(processes: Processes, noise: Noise) -> Array | None:
    if noise.indices is None:
        return None
    errors = processes.index_sd[None, :, None] * noise.indices
    return errors if processes.index_memory is None else _autoregress(errors, *processes.index_memory)


def _overrun(processes: Processes, noise: Noise) -> Array:
    if processes.overrun is None:
        return jnp.ones((1, 1))
    ratios, applies = processes.overrun
    return jnp.where(applies[:, None], ratios[0 if noise.overrun_pick is None else noise.overrun_pick], 1.0)
