"""A study set against its operating models' years, ages, indices and reference points, without JAX.

`check` and `mse` both make one, so they refuse the same things.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxassess.errors import listed, suggest
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.named_points import Points, level, scale_of
from jaxassess.io.schema import respelt
from jaxassess.kinds.outline import Outline
from jaxassess.studies.rule_spec import ON_ONE_INDEX, ON_THE_STOCK, RULE_PARAMETERS, SCALES
from jaxassess.studies.spec import StatisticSpec, StudySpec, standard_risks, standard_statistics

_MEASURES = ["ssb", "relative_ssb", "recruits", "fbar", "numbers", "biomass"]
_MEASURES += ["exploitable_numbers", "exploitable_biomass", "catch", "tac", "shortfall"]


class Plan:
    """`points` are the study's own reference points, which override those of each operating model."""

    def __init__(
        self, document: Document, spec: StudySpec, outlines: Mapping[str, Outline], points: Points
    ) -> None:
        self.document, self.spec, self.outlines, self._error = document, spec, outlines, document.error
        self.warnings: list[str] = []
        if len(ends := {int(each.years[-1]) for each in outlines.values()}) > 1:
            raise self._error("operating_models", f"their fits end in {sorted(ends)}, and must end together.")
        self.years = ends.pop() + 1 + np.arange(spec.years)
        self.past_years = np.arange(max(each.years[0] for each in outlines.values()), self.years[0])
        self.points = {name: outline.points | points for name, outline in outlines.items()}
        self.index_names = self._index_names()
        self.measures = [*_MEASURES, *(f"index_{name}" for name in self.index_names)]
        for name, outline in outlines.items():
            self._check_model(name, outline)
            self._check_recruitment(name, outline)
        self.fixed_tac = np.full(self.years.size, np.nan)
        for year, tac in spec.fixed_tac.items():
            grids.check_span(document, f"fixed_tac.{year}", [int(year)], self.years)
            self.fixed_tac[int(year) - self.years[0]] = tac
        open_years = self.years[np.isnan(self.fixed_tac)] if np.isnan(self.fixed_tac).any() else self.years
        self.judged_years = spec.performance.years or [int(open_years[0]), int(self.years[-1])]
        grids.check_span(document, "performance.years", self.judged_years, self.years)
        self.plotted = self._measure("performance.plotted", spec.performance.plotted)
        self.statistics: dict[str, StatisticSpec] = {}
        """By their labels, each with its years and one measure at most."""
        for name, stated in (self._standard() | spec.statistics).items():
            for measure in stated.measure or [""]:
                label = name if len(stated.measure) < 2 else f"{name}.{measure}"
                self.statistics[label] = self._statistic(f"statistics.{name}", stated, measure)

    def parameters(self, model: str, procedure: str, stated: Mapping[str, Any]) -> dict[str, Any]:
        """A procedure's parameters in one operating model, with numbers for the reference points that they name."""
        key, rule, points = (
            f"procedures.{procedure}",
            self.spec.procedures[procedure].rule,
            self.points[model],
        )
        found = dict(stated)
        for name, value in stated.items():
            if not isinstance(value, str):
                continue
            if isinstance(rule, str) and name in SCALES:
                found[name] = level(self.document, f"{key}.{name}", value, SCALES[name], points)
            elif not isinstance(rule, str) and any(respelt(value) in each for each in self.points.values()):
                point = respelt(value)
                found[name] = level(self.document, f"{key}.{name}", point, scale_of(point), points)
        if not isinstance(rule, str):
            return found
        Document(self.document.path, found).validate(RULE_PARAMETERS[rule], key)
        indices = list(found.get("targets", {}))
        if rule in ON_ONE_INDEX:
            if not self.index_names:
                cause = f"{rule} needs an index, and the study has none. List one of the fit's under indices."
                raise self._error(key, cause)
            if "index" not in found and len(self.index_names) != 1:
                raise self._error(
                    f"{key}.index", f"name the index to follow. {suggest('', self.index_names)}"
                )
            indices = [found.setdefault("index", self.index_names[0])]
        for index in indices:
            if index not in self.index_names:
                raise self._error(
                    key, f"the study has no index '{index}'. {suggest(index, self.index_names)}"
                )
        grids.check_span(
            self.document, f"{key}.rate_years", found.get("rate_years"), self.outlines[model].years
        )
        return found

    def held_years(self, tac_years: int) -> np.ndarray:
        """The years that keep the TAC before them. After a fixed TAC, the rule sets a new one."""
        held, since = np.zeros(self.years.size, bool), 0
        for place, is_open in enumerate(np.isnan(self.fixed_tac)):
            held[place], since = is_open and since % tac_years > 0, since + 1 if is_open else 0
        return held

    def _index_names(self) -> list[str]:
        if self.spec.indices is not None:
            return list(dict.fromkeys(self.spec.indices))
        if all(each.rule in ("constant", *ON_THE_STOCK) for each in self.spec.procedures.values()):
            return []
        surveys = [outline.surveys or {} for outline in self.outlines.values()]
        return [name for name in surveys[0] if all(each.get(name) for each in surveys)]

    def _check_model(self, name: str, outline: Outline) -> None:
        key, stated, document = f"operating_models.{name}", self.spec.operating_models[name], self.document
        for index in [*self.index_names, *stated.indices]:
            if index not in (known := outline.surveys or {}):
                cause = f"its fit has no index '{index}'. {suggest(index, known)}"
                raise self._error(f"{key}.indices", cause)
        if stated.overrun is not None and not grids.within(self.years, stated.overrun.years).any():
            self.warnings.append(
                f"{key}.overrun.years covers no year of the projection, {self.years[0]} to {self.years[-1]}."
            )
        noises = {f"indices.{index}.": each.selectivity_noise for index, each in stated.indices.items()}
        for owner, noise in {"": stated.selectivity_noise, **noises}.items():
            if noise is not None and not grids.within(outline.ages, noise.ages).any():
                raise self._error(f"{key}.{owner}selectivity_noise.ages", "it covers none of the fit's ages.")
        exploitable = self.spec.performance.exploitable_ages
        grids.check_span(document, "performance.exploitable_ages", exploitable, outline.ages)
        if stated.start_error is not None:
            grids.check_span(document, f"{key}.start_error.ages", stated.start_error.ages, outline.ages)
        for topic in ("maturity", "weight", "selectivity"):
            span, own = getattr(stated, f"{topic}_years"), f"{key}.{topic}_years"
            grids.check_span(document, own, span, outline.years)
            if span is None and topic in stated.resample:
                raise self._error(own, f"{topic} is resampled, so this must say from which years.")
        if stated.allocation is not None:
            for fleet in stated.allocation.keys() - set(outline.fleets):
                cause = f"its fit has no such fleet. {suggest(fleet, outline.fleets)}"
                raise self._error(f"{key}.allocation.{fleet}", cause)
            if abs((total := sum(stated.allocation.values())) - 1) > 0.005:
                raise self._error(f"{key}.allocation", f"the shares add to {total:g}, and must add to 1.")
        if stated.parameter_error and not self.spec.deterministic and not outline.has_uncertainty:
            cause = "its fit has no covariance. Use start_error in its place."
            raise self._error(f"{key}.parameter_error", cause)

    def _check_recruitment(self, name: str, outline: Outline) -> None:
        key, stated = f"operating_models.{name}.recruitment", self.spec.operating_models[name].recruitment
        grids.check_span(self.document, f"{key}.years", stated.years, outline.years)
        if stated.curve == "fit" and not outline.regimes:
            raise self._error(
                f"{key}.curve", 'this fit has no stock-recruit curve. Use "segmented" or "mean".'
            )
        if stated.curve != "fit":
            if stated.regimes:
                raise self._error(f"{key}.regimes", "only the fit's own curve has regimes. Remove them.")
            if grids.within(outline.years[int(outline.ages[0]) :], stated.years).sum() < 3:
                raise self._error(
                    f"{key}.years", "it must hold three or more years with parents and recruits."
                )
        for year, first in stated.regimes.items():
            if first not in outline.regimes:
                cause = f"no regime of the fit begins in {first}. {suggest('', map(str, outline.regimes))}"
                raise self._error(f"{key}.regimes.{year}", cause)
            grids.check_span(self.document, f"{key}.regimes.{year}", [int(year)], self.years)

    def _standard(self) -> dict[str, StatisticSpec]:
        performance = self.spec.performance
        standard = standard_statistics(performance.limit, int(self.years[0]), self.judged_years[1])
        lacking = [name for name, points in self.points.items() if "blim" not in points]
        if lacking and len(lacking) < len(self.points):
            self.warnings.append(
                f"There is no Blim for {listed(lacking)}, so ICES's risks are left out. State blim under "
                "[reference_points]."
            )
        if not lacking or any(
            each.rule in ON_THE_STOCK or (each.rule == "constant" and "f" in (each.model_extra or {}))
            for each in self.spec.procedures.values()
        ):
            standard["fbar_mean"] = StatisticSpec(measure=["fbar"])
        standard |= {} if lacking else standard_risks()
        for name, years in performance.periods.items():
            key = f"performance.periods.{name}"
            grids.check_span(self.document, key, years, self.years)
            if lacking:
                raise self._error(key, "its risks need a Blim. State blim under [reference_points].")
            standard[f"catch_mean.{name}"] = StatisticSpec(measure=["catch"], years=years)
            standard |= standard_risks(f".{name}", years)
        return standard

    def _statistic(self, key: str, stated: StatisticSpec, measure: str) -> StatisticSpec:
        measure = measure and self._measure(f"{key}.measure", measure)
        for side, point in {"below": stated.below, "above": stated.above}.items():
            if not isinstance(point, str):
                continue
            is_level = stated.summary in ("mean", "lowest", "highest") and measure in ("ssb", "fbar", "")
            if not is_level or stated.relative_to or stated.relative_to_msy:
                cause = "a reference point is a level of ssb or fbar themselves. Give a number."
                raise self._error(f"{key}.{side}", cause)
            scale: Any = measure or scale_of(point)
            for points in self.points.values():
                level(self.document, f"{key}.{side}", point, scale, points)
        if not measure:
            return stated
        if measure == "shortfall" and stated.relative_to_msy:
            raise self._error(key, "there is no shortfall at MSY to divide by.")
        years = stated.years or self.judged_years
        windows = {key: (stated.summary, years)}
        if (other := stated.relative_to) is not None:
            windows[f"{key}.relative_to"] = other.summary, other.years
        for own, (summary, span) in windows.items():
            # A change needs the year before it.
            every = np.append(self.past_years, self.years)[summary in ("aav", "large_changes") :]
            is_risk = stated.risk is not None and own == key
            grids.check_span(self.document, f"{own}.years", span, self.years if is_risk else every)
        return stated.model_copy(update={"measure": [measure], "years": years})

    def _measure(self, key: str, name: str) -> str:
        """A measure's own spelling, whatever the case in which it is written."""
        for each in [name, *self.measures]:
            if each in self.measures and each.lower() == name.lower():
                return str(each)
        raise self._error(key, f"there is no measure '{name}'. {suggest(name, self.measures)}")
