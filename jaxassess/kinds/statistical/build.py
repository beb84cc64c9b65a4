"""From a checked model file to the engine's problem."""

from typing import Any

import numpy as np

from jaxassess.inference.objective import Objective
from jaxassess.inference.parameter_map import ParameterMap, joined, taken
from jaxassess.inference.parameters import Parameter
from jaxassess.io import grids
from jaxassess.io.code import chosen
from jaxassess.kinds.assessment import Assessment
from jaxassess.kinds.settings import Settings
from jaxassess.kinds.statistical import equations
from jaxassess.kinds.statistical.curves import CurveTable
from jaxassess.kinds.statistical.likelihood_data import LikelihoodData
from jaxassess.kinds.statistical.own_parts import check_curve
from jaxassess.kinds.statistical.read import StatisticalInputs
from jaxassess.kinds.statistical.structure import (
    BiologyInputs,
    CatchAtAge,
    FleetInputs,
    RecruitmentInputs,
    Start,
)
from jaxassess.population.catch import EQUATIONS
from jaxassess.population.dynamics import Dynamics
from jaxassess.population.growth import Growth
from jaxassess.population.recruitment import CURVES

SOFTNESS = 0.1
"""In a fit, F bends towards its limit over this last share of the way, so that the objective stays smooth."""
_START_CATCHES = 15
"""Without a stated start, the unfished spawning biomass begins at this many times the largest catch."""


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
        fleets = [f"fleets.{name}" for name in spec.fleets]
        deviations = self.curves.gear.deviations
        curve = chosen(spec.recruitment.curve, CURVES)
        if not isinstance(spec.recruitment.curve, str):
            check_curve(model.document, curve, spec.recruitment)
        arrays = CatchAtAge(
            dynamics=Dynamics(chosen(spec.catch_equation, EQUATIONS)(spec.max_f, SOFTNESS), curve),
            recruitment_age=int(model.ages[0]),
            estimates_spread=any(
                isinstance(sd, ParameterMap) for sd in (recruitment.sigma, deviations and deviations.sd)
            ),
            biology=biology,
            recruitment=recruitment,
            start=start,
            gear=self.curves.gear,
            fleets=FleetInputs(
                model.catch,
                np.column_stack([self.curves.of_year[key] for key in fleets]),
                np.array([weight_table[key] for key in fleets]),
                self.curves.base_of(np.array([self.curves.of_year[key][-1] for key in fleets])),
                _effort(model, settings),
                model.catch_sd,
            ),
            sample_times=np.array(self.data.sample_times, dtype=float),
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
        trials = [
            np.minimum(layout.start + scale * np.log(2) * count, layout.upper) for count in range(_DOUBLINGS)
        ]
        objectives = np.nan_to_num([objective.value(trial) for trial in trials], nan=np.inf)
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


_DOUBLINGS = 24
_NEARLY = 200.0


def _recruitment(model: StatisticalInputs, settings: Settings) -> RecruitmentInputs:
    spec, years = model.spec.recruitment, model.years
    firsts = model.regimes
    guess = _START_CATCHES * model.catch.sum(axis=1).max()
    if spec.regimes:
        ssb0 = settings.positive("recruitment.ssb0", spec.ssb0, np.full(len(firsts), guess), firsts)
    else:
        ssb0 = settings.positive("recruitment.ssb0", spec.ssb0, guess)
    most = 1.0 if spec.curve == "beverton_holt" else 20.0
    steepness = settings.value(
        "recruitment.steepness", spec.steepness, Parameter(0.7, lower=0.201, upper=most)
    )
    shape = settings.positive("recruitment.shape", spec.shape, 1.0, lower=0.05, upper=20.0)
    yearly = np.size(spec.sigma.start or 0) > 1
    sigma = settings.positive(
        "recruitment.sigma", spec.sigma, np.full(years.size, 0.5) if yearly else 0.5, lower=0.01, upper=10.0
    )
    has_deviation = grids.within(years, spec.deviation_years or [years[1], years[-1]])
    default = Parameter(
        np.zeros(has_deviation.sum()),
        labels=years[has_deviation],
        sum_to_zero=spec.sum_to_zero,
        random=spec.random,
    )
    deviations = settings.value("recruitment.deviations", spec.deviations, default)
    # Recruitment that is fixed on the curve has no bias to correct.
    free = ~np.broadcast_to(spec.deviations.fixed, has_deviation.sum())
    stated = np.broadcast_to(spec.deviations.start or 0.0, has_deviation.sum())
    corrected = np.zeros(years.size)
    corrected[has_deviation] = spec.bias_correction * (free | stated[~free].any())
    return RecruitmentInputs(
        ssb0=joined([ssb0]),
        regime=np.searchsorted(spec.regimes, years, side="right"),
        steepness=steepness,
        shape=shape,
        sigma=taken(joined([sigma]), np.arange(years.size) * yearly),
        deviations=taken(joined([0.0, deviations]), np.cumsum(has_deviation) * has_deviation),
        has_deviation=has_deviation.astype(float),
        bias_correction=np.float64(spec.bias_correction),
        corrected=corrected,
    )


def _biology(model: StatisticalInputs, settings: Settings) -> tuple[BiologyInputs, dict[str, int]]:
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
    weight_table = {
        f"fleets.{name}": table([f"fleets.{name}", "biology.catch_weight"], 0.5) for name in spec.fleets
    }
    for name, index in model.indices.items():
        weight_table[f"indices.{name}"] = table([f"indices.{name}"], max(index.timing, 0.0))
    biology = BiologyInputs(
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
    young = settings.positive("growth.cv", spec.cv, 0.1, lower=0.005, upper=1.0)
    return Growth(
        settings.positive("growth.linf", spec.linf),
        settings.positive("growth.k", spec.k),
        settings.value("growth.t0", spec.t0, Parameter(-0.5, upper=model.ages[0] - 0.01)),
        np.float64(spec.length_weight_a),
        np.float64(spec.length_weight_b),
        young,
        young
        if spec.cv_old is None
        else settings.positive("growth.cv_old", spec.cv_old, 0.1, lower=0.005, upper=1.0),
    )


def _start(model: StatisticalInputs, settings: Settings) -> Start | None:
    spec, places = model.spec.initial, np.arange(model.ages.size)
    count = spec.estimated_ages
    phi = settings.value("initial.phi", spec.phi, Parameter(0.05, lower=0.0, upper=0.95))
    if not count and isinstance(phi, np.ndarray) and phi == 0:
        return None
    relative: Any = np.ones(1)
    if count:
        relative = settings.positive(
            "initial.relative_numbers",
            spec.relative_numbers,
            np.ones(count),
            model.ages[:count].tolist(),
            lower=1e-8,
        )
    first_catch = model.catch[np.argmax(model.catch.sum(axis=1) > 0)]
    fished = (places >= count - 1) & (count < places.size)
    return Start(
        taken(relative, np.minimum(places, max(count - 1, 0))),
        phi,
        fished.astype(float),
        first_catch / first_catch.sum(),
    )


def _effort(model: StatisticalInputs, settings: Settings) -> ParameterMap | None:
    if model.catch_sd is None:
        return None
    fished = model.catch > 0
    start = np.where(fished, 0.3 * model.catch / model.catch.sum(axis=1).max() + 0.01, 0.0)
    labels = [f"{year},{fleet}" for year in model.years for fleet in model.spec.fleets]
    return settings.add("effort", Parameter(start, fixed=~fished, log=True, labels=labels))
