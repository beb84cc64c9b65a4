"""An XSA model file with its tables, and the record of its fit."""

import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.inference.intervals import NORMAL_95
from jaxassess.io.documents import Document
from jaxassess.io.results import Record, new_summary
from jaxassess.kinds.cohort import xsa
from jaxassess.kinds.cohort.cohorts import fishing_mortality
from jaxassess.kinds.cohort.read import CohortModel
from jaxassess.kinds.cohort.spec import XsaSpec
from jaxassess.kinds.contract import Progress
from jaxassess.kinds.records import INTERVAL_COLUMNS, add_stock, parameter_record, quantities
from jaxassess.kinds.surveys import SurveyLayout, keep_series, read_surveys

if TYPE_CHECKING:
    from jaxassess.report.page import Section


class XsaModel(CohortModel):
    spec: XsaSpec

    def __init__(self, document: Document) -> None:
        super().__init__(document, document.validate(XsaSpec))
        spec, first = self.spec, int(self.ages[0])
        stated, shrinkage = spec.catchability, spec.shrinkage
        plateau = int(self.ages[-2]) if stated.plateau_age is None else stated.plateau_age
        self.check_ages("catchability.plateau_age", [plateau])
        power_to = first - 1 if stated.power_to_age is None else stated.power_to_age
        if stated.power_to_age is not None and not first <= power_to < min(plateau, self.ages[-2]):
            cause = f"it must be {first} or more, and below the plateau and the last true age."
            raise self.error("catchability.power_to_age", cause)
        weight = np.ones(self.years.size)
        if spec.taper.use:
            weight = xsa.taper(self.years.size, spec.taper.years, spec.taper.power)
        for name in (name for name, index in self.indices.items() if index.by_age is None):
            raise self.error(
                f"indices.{name}.by_age", "XSA tunes to indices at age. Give the first and last age."
            )
        series = read_surveys(self, self.indices)
        true_ages = [each.age != self.ages[-1] for each in series]
        series = keep_series(self, series, true_ages, "since XSA does not tune the plus group")
        enough = [bool(weight[each.year].sum() > 1) for each in series]
        cause = "with too few values in the years that have weight"
        self.series = series = keep_series(self, series, enough, cause)
        ages = np.array([each.age for each in series])
        # Where a survey lacks the plateau's age, its next age leads.
        leaders: dict[str, int] = {}
        catchability_of = [
            leaders.setdefault(each.index, place) if ages[place] >= plateau else place
            for place, each in enumerate(series)
        ]
        self.tuning = xsa.Tuning(
            observed=np.column_stack([each.observed for each in series]),
            age=ages - first,
            start=np.array([each.spec.timing[0] for each in series]),
            end=np.array([each.spec.timing[1] for each in series]),
            catchability_of=np.array(catchability_of),
            power_ages=power_to - first + 1,
            year_weight=weight,
            min_se=stated.min_se,
            f_shrinkage_se=shrinkage.se if shrinkage.f else np.inf,
            shrinkage_years=shrinkage.years,
            shrinkage_ages=shrinkage.ages,
            population_shrinkage=shrinkage.population,
            exact=spec.back_calculation == "baranov",
        )

    @staticmethod
    def sections(fit: Record) -> Iterable["Section"]:
        from jaxassess.kinds.cohort.xsa_report import sections

        return sections(fit)

    def fit(self, progress: Progress, start: np.ndarray | None = None) -> Record:
        progress("Iterating")
        started, spec = time.perf_counter(), self.spec
        solution = xsa.solve(self.stock, self.tuning, spec.tolerance, spec.max_iterations)
        converged = bool(solution.change <= spec.tolerance and np.isfinite(solution.numbers).all())
        fit, tuning = solution.calibration, self.tuning
        with np.errstate(all="ignore"):
            layout = SurveyLayout.of(self, self.series, {})
            power = 1 + layout.gathered(1 / fit.slope - 1)
            surveys = layout.surveys(np.exp(fit.log_catchability))._replace(survey_power=power)
            stock = self.stock.fitted(solution.numbers, solution.f, surveys)
            derived = self.stock.derived(stock.history)
            predicted = tuning.observed * np.exp(-fit.residual)
            # With a power, this is the catchability at the numbers of each series' last year.
            last = solution.numbers[[each.year[-1] for each in self.series], tuning.age]
            catchability = np.exp(fit.log_catchability) * last ** (1 / fit.slope - 1)
            tables = {"survivors": self._survivors(solution), "catchability": self._catchability(fit)}
            parameters = self._parameters(tables["survivors"], converged)
            residual = fit.residual / fit.sd
        intervals = {name: [value, *[np.nan * value] * 3] for name, value in derived.items()}
        summary = new_summary(
            "fit",
            self.title,
            spec.note,
            converged=converged,
            objective=np.nan,
            components={},
            max_gradient=np.nan,
            n_parameters=len(parameters["name"]),
            iterations=solution.iterations,
            warnings=self._warnings(solution, converged),
            seconds={"compile": 0.0, "optimise": time.perf_counter() - started, "uncertainty": 0.0},
        )
        for name in ("ssb_final", "fbar_final"):
            summary["quantities"] |= quantities([name], intervals.pop(name))
        record = parameter_record(summary, parameters, np.full((summary["n_parameters"],) * 2, np.nan))
        record.tables = tables | record.tables
        indices = {"predicted": predicted, "residual": residual, "sd": fit.sd}
        add_stock(record, self, stock, intervals, self.stock.catch_in_mass, catchability, **indices)
        record.arrays["catch_at_age"] = ("year", "age"), self.stock.catch
        record.arrays["year_weight"] = ("year",), tuning.year_weight
        return record

    def _survivors(self, solution: xsa.Solution) -> dict[str, Any]:
        """For each age in the last year, what each source says of its survivors, and all of them together."""
        evidence, true_ages = solution.evidence, self.ages.size - 1
        labels = {each.index: each.spec.label or each.index for each in self.series}
        sources = [*labels.values(), "F shrinkage", "Population shrinkage"]
        surveys = [list(labels).index(each.index) for each in self.series]
        source = np.array([*surveys, len(labels), len(labels) + 1])[evidence.source]
        catch, mortality, exact = self.stock.catch[-1], self.stock.mortality[-1], self.tuning.exact
        count = self.years.size + true_ages - 1
        parts = evidence.pooled(evidence.cohort * len(sources) + source, count * len(sources))
        whole = evidence.pooled(evidence.cohort, count)
        left = solution.numbers[-1] * np.exp(-solution.f[-1] - mortality)
        whole["survivors"][::-1][:true_ages] = left[:-1]
        rows = []
        for place, age in enumerate(self.ages[:-1].tolist()):
            cohort = count - 1 - place
            entries = [(name, parts, cohort * len(sources) + at) for at, name in enumerate(sources)]
            for name, pool, at in [*entries, ("All", whole, cohort)]:
                if pool["count"][at] or pool is whole:
                    row = {key: values[at] for key, values in pool.items()}
                    row["weight"] /= whole["weight"][cohort]
                    row["f"] = fishing_mortality(catch[place], row["survivors"], mortality[place], exact)
                    rows.append({"age": age, "year_class": int(self.years[-1]) - age, "source": name, **row})
        return {key: [row[key] for row in rows] for key in rows[0]}

    def _catchability(self, fit: xsa.Calibration) -> dict[str, Any]:
        tuning = self.tuning
        weight = tuning.year_weight @ np.isfinite(tuning.observed)
        borrowed = tuning.catchability_of != np.arange(weight.size)
        return {
            "index": [each.index for each in self.series],
            "age": [each.age for each in self.series],
            "model": np.select([fit.regressed, borrowed], ["power", "plateau"], "constant"),
            "log_catchability": fit.log_catchability,
            "slope": fit.slope,
            "residual_sd": fit.sd,
            "prediction_se": fit.slope * fit.sd * np.sqrt(1 + 1 / weight),
            "count": (tuning.year_weight > 0) @ np.isfinite(tuning.observed).astype(int),
        }

    def _parameters(self, survivors: dict[str, Any], converged: bool) -> dict[str, Any]:
        """The last year's survivors, with the larger of their internal and external errors."""
        table = {key: np.array(values) for key, values in survivors.items()}
        whole = np.append(np.diff(table["age"]) > 0, True)
        estimate = table["survivors"][whole]
        log_se = np.fmax(table["internal_se"], table["external_se"])[whole] * (1.0 if converged else np.nan)
        spread = np.exp(NORMAL_95 * log_se)
        columns = (estimate, estimate * log_se, estimate / spread, estimate * spread)
        return {
            "name": [f"survivors[{age}]" for age in self.ages[:-1]],
            **dict(zip(INTERVAL_COLUMNS, columns, strict=True)),
            "at_bound": np.zeros(estimate.size, bool),
        }

    def _warnings(self, solution: xsa.Solution, converged: bool) -> list[str]:
        found = []
        if not (np.isfinite(solution.change) and np.isfinite(solution.numbers).all()):
            found.append(
                f"XSA broke down at iteration {solution.iterations}: some numbers are not finite. Look for "
                "years or ages without catches, lower the plus group, or strengthen the F shrinkage."
            )
        elif not converged:
            found.append(
                f"XSA had not converged after {solution.iterations} iterations: survivors were still changing "
                f"by {100 * np.expm1(solution.change):.2g}% in each. Raise max_iterations, lower "
                "catchability.plateau_age, or strengthen the F shrinkage."
            )
        if solution.untuned.any():
            classes = self.years[0] - self.ages[-2] + np.flatnonzero(solution.untuned)
            found.append(
                f"Neither an index nor shrinkage informs the year classes {_runs(classes)}. Each rests on a "
                "mean F at its last catch or, with no catch, on the mean of the other year classes."
            )
        if (plain := (self.tuning.age < self.tuning.power_ages) & ~solution.calibration.regressed).any():
            labels = "; ".join(self.series[place].label for place in np.flatnonzero(plain))
            found.append(
                f"Catchability was held constant, for too few values or no rising slope, in: {labels}."
            )
        if (empty := self.stock.catch[:, -1] == 0).any():
            found.append(f"The plus group has no catch, and so no fish, in {_runs(self.years[empty])}.")
        return found


def _runs(years: np.ndarray) -> str:
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if run.size > 1 else str(run[0]) for run in runs)
