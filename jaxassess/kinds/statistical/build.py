"""From a checked model file to the engine's problem."""

from functools import partial
from typing import Any

import numpy as np

from jaxassess.inference.compiling import workers
from jaxassess.inference.objective import Objective
from jaxassess.inference.parameter_map import ParameterMap, joined, side_by_side, taken
from jaxassess.inference.parameters import Parameter
from jaxassess.io import grids
from jaxassess.io.code import chosen
from jaxassess.io.schema import Setting
from jaxassess.kinds.assessment import Assessment
from jaxassess.kinds.settings import Settings
from jaxassess.kinds.statistical import equations, structure
from jaxassess.kinds.statistical.curves import CurveTable
from jaxassess.kinds.statistical.likelihood_data import LikelihoodData
from jaxassess.kinds.statistical.own_parts import check_curve
from jaxassess.kinds.statistical.read import StatisticalInputs
from jaxassess.population.catch import EQUATIONS
from jaxassess.population.dynamics import Dynamics
from jaxassess.population.growth import Growth
from jaxassess.population.recruitment import CURVES

SOFTNESS = 0.1
"""In a fit, F bends towards its limit over this last share of the way, so that the objective stays smooth."""
_START_CATCHES = 15
"""Without a stated start, the unfished spawning biomass begins at this many times the largest catch."""
_DOUBLINGS = 24
_NEARLY = 200.0


class StatisticalProblem(Assessment):
    series = equations.SERIES

    def __init__(self, model: StatisticalInputs) -> None:
        self.model, spec = model, model.spec
        settings = Settings(model.document)
        recruitment = _recruitment(model, settings)
        biology, weight_table = _biology(model, settings)
        start = _start(model, settings)
        self.curves = CurveTable(model, settings)
        self.data = LikelihoodData(model, settings, self.curves, weight_table)
        starts, ends = np.reshape(self.data.sample_periods, (-1, 2)).T
        deviations = self.curves.gear.deviations
        curve = chosen(spec.recruitment.curve, CURVES)
        if not isinstance(spec.recruitment.curve, str):
            check_curve(model.document, curve, spec.recruitment)
        spreads = recruitment.sigma, deviations and deviations.sd
        arrays = structure.CatchAtAge(
            dynamics=Dynamics(chosen(spec.catch_equation, EQUATIONS)(spec.max_f, SOFTNESS), curve),
            recruitment_age=int(model.ages[0]),
            estimates_spread=any(isinstance(sd, ParameterMap) for sd in spreads),
            fbar_weighting=spec.fbar_weighting,
            biology=biology,
            recruitment=recruitment,
            start=start,
            first_numbers=_first_numbers(model, settings),
            penalties=_penalties(model, recruitment),
            gear=self.curves.gear,
            fleets=_fleets(model, settings, self.curves, weight_table),
            sample_times=starts,
            sample_ends=ends if (ends > starts).any() else None,
            indices=self.data.indices,
            compositions=self.data.compositions,
            fbar_weights=model.fbar_weights,
            surveys=self.data.surveys,
        )
        programs = equations.PROGRAMS_WITH_USERS_CODE if model.document.code_hashes() else equations.PROGRAMS
        super().__init__(programs, settings.parameters, arrays, model.years, "ssb0", "depletion")

    def feasible_start(self, objective: Objective) -> np.ndarray:
        """Raise the unfished level for as long as that improves the fit.

        A stock that collapses under its catches leaves the optimiser a cliff, not a slope.
        """
        layout = self.layout
        scale = np.array([name.startswith("recruitment.ssb0") for name in layout.estimated_names], dtype=bool)
        if not scale.any():
            return layout.start
        # A collapse can hide the way up, so all the doublings are tried and not just the next.
        doubling = scale * np.log(2)
        trials = [np.minimum(layout.start + doubling * count, layout.upper) for count in range(_DOUBLINGS)]
        objectives = np.nan_to_num(list(workers.map(objective.value, trials)), nan=np.inf)
        if np.isinf(objectives).all():
            return layout.start
        # The lowest level that fits nearly as well as any: far above, the catches tell nothing.
        return trials[int(np.argmax(objectives <= objectives.min() + _NEARLY))]

    def describe_term(self, component: str, position: int) -> str:
        years = self.model.years
        if component == "indices":
            terms = [f"{each.name} in {years[year]}" for each in self.model.series for year in each.year]
            return terms[position] + ": does its selectivity cover any fish?"
        rows = [
            f"{series.name} in {years[row.year]}: are fish observed where its selectivity is zero?"
            for members in self.data.composition_series
            for series in members
            for row in series.rows
            if series.table == component
        ]
        return rows[position] if rows else super().describe_term(component, position)


def _recruitment(model: StatisticalInputs, settings: Settings) -> structure.RecruitmentInputs:
    spec, years = model.spec.recruitment, model.years
    firsts = model.regimes
    guess = _START_CATCHES * model.catch.sum(axis=1).max()
    if spec.regimes:
        ssb0 = settings.positive("recruitment.ssb0", spec.ssb0, np.full(len(firsts), guess), firsts)
    else:
        ssb0 = settings.positive("recruitment.ssb0", spec.ssb0, guess)
    steepness = settings.steepness(spec.steepness, spec.curve)
    shape = settings.positive("recruitment.shape", spec.shape, 1.0, lower=0.05, upper=20.0)
    yearly = np.size(spec.sigma.start or 0) > 1
    start = np.full(years.size, 0.5) if yearly else 0.5
    sigma = settings.positive("recruitment.sigma", spec.sigma, start, lower=0.01, upper=10.0)
    has_deviation = grids.within(years, spec.deviation_years or [years[1], years[-1]])
    labels = years[has_deviation]
    default = Parameter(
        np.zeros(labels.size), labels=labels, sum_to_zero=spec.sum_to_zero, random=spec.random
    )
    deviations = settings.value("recruitment.deviations", spec.deviations, default)
    # Recruitment that is fixed on the curve has no bias to correct.
    free = ~np.broadcast_to(spec.deviations.fixed, labels.size)
    stated = np.broadcast_to(spec.deviations.start or 0.0, labels.size)
    corrected = np.zeros(years.size)
    corrected[has_deviation] = spec.bias_correction * (free | stated[~free].any())
    return structure.RecruitmentInputs(
        ssb0=joined([ssb0]),
        regime=np.searchsorted(spec.regimes, years, side="right"),
        steepness=steepness,
        shape=shape,
        sigma=taken(joined([sigma]), np.arange(years.size) * yearly),
        deviations=taken(joined([0.0, deviations]), np.cumsum(has_deviation) * has_deviation),
        has_deviation=has_deviation.astype(float),
        bias_correction=np.float64(spec.bias_correction),
        corrected=corrected,
        biology_year=np.int64(years.size - 1) if spec.biology == "last_year" else None,
    )


def _biology(model: StatisticalInputs, settings: Settings) -> tuple[structure.BiologyInputs, dict[str, int]]:
    """Also gives the weight table of each fleet and index."""
    spec, stated = model.spec, model.weights
    tables: list[np.ndarray] = []
    times: list[float] = []
    sources: list[Any] = []

    def table(keys: list[str], time: float, distinct: bool = False) -> int:
        """The first of `keys` that is stated or, with none, growth at `time`."""
        source = next((key for key in [*keys, "biology.weight"] if key in stated), time)
        if distinct or source not in sources:
            sources.append(source)
            tables.append(stated[source] if isinstance(source, str) else np.zeros(model.mortality.shape))
            times.append(np.nan if isinstance(source, str) else time)
        return sources.index(source)

    table([], 0.0, distinct=True)
    table(["biology.spawning_weight"], spec.biology.spawning_time, distinct=True)
    weight_table = {}
    for key in (f"fleets.{name}" for name in spec.fleets):
        weight_table[key] = table([key, "biology.catch_weight"], 0.5)
        weight_table[f"{key}.discards"] = table([f"{key}.discards", key, "biology.catch_weight"], 0.5)
    for name, index in model.indices.items():
        weight_table[f"indices.{name}"] = table([f"indices.{name}"], max(sum(index.period) / 2, 0.0))
    biology = structure.BiologyInputs(
        ages=model.ages.astype(float),
        mortality=model.mortality,
        maturity=model.maturity,
        spawning_time=np.float64(spec.biology.spawning_time),
        weights=np.array(tables),
        weight_times=np.array(times),
        growth=_growth(model, settings),
        length_edges=model.length_edges,
        length_time=np.float64(spec.lengths.timing if spec.lengths else 0.5),
    )
    return biology, weight_table


def _growth(model: StatisticalInputs, settings: Settings) -> Growth | None:
    spec = model.spec.growth
    if spec is None:
        return None
    spread = partial(settings.positive, start=0.1, lower=0.005, upper=1.0)
    young = spread("growth.cv", spec.cv)
    return Growth(
        settings.positive("growth.linf", spec.linf),
        settings.positive("growth.k", spec.k),
        settings.value("growth.t0", spec.t0, Parameter(-0.5, upper=model.ages[0] - 0.01)),
        np.float64(spec.length_weight_a),
        np.float64(spec.length_weight_b),
        young,
        young if spec.cv_old is None else spread("growth.cv_old", spec.cv_old),
    )


def _start(model: StatisticalInputs, settings: Settings) -> structure.Start | None:
    spec, places = model.spec.initial, np.arange(model.ages.size)
    count = spec.estimated_ages
    phi = settings.value("initial.phi", spec.phi, Parameter(0.05, lower=0.0, upper=0.95))
    if not count and isinstance(phi, np.ndarray) and phi == 0:
        return None
    relative: Any = np.ones(1)
    if count:
        key, ages = "initial.relative_numbers", model.ages[:count].tolist()
        relative = settings.positive(key, spec.relative_numbers, np.ones(count), ages, lower=1e-8)
    first_catch = model.catch[np.argmax(model.catch.sum(axis=1) > 0)]
    fished = (places >= count - 1) & (count < places.size)
    by_age = taken(relative, np.minimum(places, max(count - 1, 0)))
    return structure.Start(by_age, phi, fished.astype(float), first_catch / first_catch.sum())


def _first_numbers(model: StatisticalInputs, settings: Settings) -> Any:
    if (stated := model.spec.initial.numbers) is None:
        return None
    start = np.broadcast_to(stated.start or model.catch.sum(axis=1).max(), model.ages.size - 1)
    return settings.positive("initial.numbers", stated, start, model.ages[1:].tolist(), lower=1e-8 * start)


def _penalties(model: StatisticalInputs, recruitment: structure.RecruitmentInputs) -> structure.Penalties:
    spec, initial = model.spec, model.spec.initial

    def used(value: Any, times: Any = 1.0) -> Any:
        return np.array(value) * times if value else None

    return structure.Penalties(
        None if spec.recruitment.likelihood_weight == 1 else np.float64(spec.recruitment.likelihood_weight),
        used(spec.recruitment.log_mean_penalty, recruitment.has_deviation),
        used(spec.high_f and spec.high_f.penalty, np.ones(model.years.size)),
        used(spec.high_f and spec.high_f.above),
        *map(used, (initial.prior_sd, initial.prior_median, initial.log_mean_penalty)),
    )


def _fleets(
    model: StatisticalInputs, settings: Settings, curves: CurveTable, weight_table: dict[str, int]
) -> structure.FleetInputs:
    fleets = {f"fleets.{name}": fleet for name, fleet in model.spec.fleets.items()}
    curve, discards = np.column_stack([curves.of_year[key] for key in fleets]), None
    counted = np.array([grids.within(model.ages, fleet.ages) for fleet in fleets.values()])
    if model.released.any():
        mortality = np.array([each.discards.mortality if each.discards else 0.0 for each in fleets.values()])
        discards = structure.Discards(
            1 - model.released,
            model.released * mortality[:, None],
            np.array([weight_table[f"{key}.discards"] for key in fleets]),
            model.discards,
            model.discard_errors,
        )
    return structure.FleetInputs(
        model.catch,
        curve,
        np.array([weight_table[key] for key in fleets]),
        curves.base_of(curve[-1]),
        *_effort(model, settings),
        model.catch_errors,
        None if counted.all() else counted,
        discards,
    )


def _effort(model: StatisticalInputs, settings: Settings) -> tuple[Any, Any]:
    """By year and fleet, effort and its steps. A fleet with steps has its first effort in every year that it fishes."""
    if model.catch_errors is None:
        return None, None
    fleets, removed = model.spec.fleets, model.catch + (0 if model.discards is None else model.discards)
    walks = np.array([bool(fleet.first_f or fleet.f_steps) for fleet in fleets.values()])
    fished = removed + walks * model.catch_errors.offset > 0
    start = np.where(fished, 0.3 * removed / removed.sum(axis=1).max() + 0.01, 0.0)
    labels = [f"{year},{fleet}" for year in model.years for fleet in fleets]
    yearly = settings.add("effort", Parameter(start, fixed=~fished | walks, log=True, labels=labels))
    if not walks.any():
        return yearly, None
    efforts, steps = [], []
    for place, (name, fleet) in enumerate(fleets.items()):
        effort, key, years = taken(yearly, np.s_[:, place]), f"fleets.{name}", fished[:, place]
        if walks[place]:
            first = settings.positive(f"{key}.first_f", fleet.first_f or Setting(), 0.1)
            effort = taken(joined([0.0, first]), years.astype(int))
        efforts.append(effort)
        stated = (fleet.f_steps or Setting()) if walks[place] else None
        steps.append(settings.steps(f"{key}.f_steps", stated, model.years, years))
    return side_by_side(efforts), side_by_side(steps)
