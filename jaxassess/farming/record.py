"""From a checked farm file to the arrays that the method takes, and from its answers to tables."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.farming import uncertainty
from jaxassess.farming.case import FarmCase
from jaxassess.farming.excess import MAX_K, Season
from jaxassess.farming.growth import Farm, GrowthCase, Ratios
from jaxassess.farming.uncertainty import INPUTS, Errors
from jaxassess.inference.intervals import NORMAL_95
from jaxassess.io.result_tables import long_table
from jaxassess.io.results import Record, new_summary
from jaxassess.population.growth import Growth

Columns = dict[str, Any]


def _inputs(case: FarmCase) -> tuple[Farm, Season, GrowthCase]:
    """What all years and cases share, what differs by year, and what differs by case."""
    spec, count = case.spec, case.ages.size
    before, shifts = np.arange(count), np.arange(1, spec.max_shift + 1)[:, None]
    # An age that a shift would take past the last one stays where it is.
    after = np.where(before + shifts < count, before + shifts, before)
    wild, harvest = Growth(**spec.wild.model_dump(), cv_young=None, cv_old=None), spec.harvest
    farm = Farm(
        ages=case.ages.astype(float),
        length_at_age=case.length_at_age,
        wild=wild,
        farmed=wild._replace(
            length_weight_a=harvest.length_weight_a, length_weight_b=harvest.length_weight_b
        ),
        whole_weight_factor=harvest.whole_weight_factor,
        whole_weight_offset=harvest.whole_weight_offset,
        farming_time=spec.farming_time,
        destinations=np.array([np.eye(count)[:, places] for places in after]),
    )
    weights = case.mean_weights
    seasons = Season(case.proportions, case.totals["reported_n"], weights["caged"], weights["harvest"])

    def stated(key: str, default: float) -> Float[Array, " case"]:
        return np.array([default if (value := getattr(each, key)) is None else value for each in spec.cases])

    observed = ~np.isnan(case.ratios) & np.array([[each.fit] for each in spec.cases])
    ratios = Ratios(np.nan_to_num(case.ratios, nan=1.0), observed, stated("capture_months", 0.0))
    curves = stated("linf", wild.linf), stated("k", wild.k), stated("t0", wild.t0)
    return jax.tree.map(np.asarray, (farm, seasons, GrowthCase(*curves, ratios if observed.any() else None)))


def record(case: FarmCase, seed: int, progress: Callable[[str], None]) -> Record:
    answers = _Answers(case, seed, progress)
    answers.add_warnings()
    tables = {
        "results": answers.results(),
        "cases": answers.cases(),
        "at_age": answers.at_age(),
        "derivatives": answers.derivatives(),
        "ranking": answers.ranking(),
        "growth": answers.growth(),
        "reported": {"year": case.years, **case.totals},
        **answers.corrected(),
    }
    if others := case.other_estimates:
        axes = {"name": list(others), "year": case.years}
        tables["other_estimates"] = long_table(axes, catch_t=list(others.values()))
    summary = new_summary(
        "farm",
        case.title,
        case.spec.note,
        warnings=case.warnings,
        quantities=answers.quantities(),
        wild=case.spec.wild.model_dump(),
        farming_time=case.spec.farming_time,
        draws=case.spec.draws if answers.uncertain else 0,
        seed=seed if answers.uncertain else None,
    )
    return Record(summary, tables, files=case.document.bundle("case.toml"))


class _Answers:
    """Arrays by case and year, and the tables made of them."""

    def __init__(self, case: FarmCase, seed: int, progress: Callable[[str], None]) -> None:
        self.farm, seasons, self.curves = _inputs(case)
        stated = [getattr(case.spec.errors, name) for name in INPUTS]
        self.cv = np.array([error.cv for error in stated])
        errors = Errors(np.sqrt(np.log1p(self.cv**2)), np.array([error.independent for error in stated]))
        progress("Solving")
        found, slopes = uncertainty.solve(self.farm, seasons, self.curves)
        self.case, self.errors, self.found, self.slopes = case, errors, found, slopes["catch_t"]
        for number in np.flatnonzero(np.isnan(found.k).any(axis=1)):
            raise case.document.error(
                f"cases.{number + 1}.growth_ratios",
                "no growth curve fits them. The harvest lengths they imply must rise with age towards linf.",
            )
        for year in case.years[np.isnan(found.catch_t).any(axis=0)]:
            raise case.document.error(
                "data", f"no month of capture matches the caged weight of {year}. Check it."
            )
        self.numbers = np.arange(1, len(case.spec.cases) + 1)
        self.axes = {"case": self.numbers, "year": case.years}
        self.reported = case.totals["reported_kg"] / 1000
        self.excess = found.catch_t - self.reported
        self.estimated_n = case.totals["reported_n"][:, None] * found.proportions
        self.uncertain = bool(errors.sd.any())
        self.flags = uncertainty.derivative_flags(found.gaps, errors.standard_error(slopes["gaps"]))
        self.variances = errors.variances_of_mean(self.slopes)
        catch, self.drawn_k = np.empty((0, *self.excess.shape)), np.empty((0, case.years.size))
        if self.uncertain:
            progress("Drawing from the errors")
            catch, self.drawn_k = uncertainty.monte_carlo(
                self.farm, seasons, self.curves, errors, case.spec.draws, seed
            )
        self.drawn_excess = catch - self.reported

    def results(self) -> Columns:
        found = self.found
        table = long_table(
            self.axes,
            reported_t=self.reported,
            estimated_t=found.catch_t,
            excess_t=self.excess,
            excess_percent=100 * self.excess / self.reported,
            capture_months=found.months,
            implied_k=found.implied_k,
            age_shift=found.shift,
            at_bound=uncertainty.held(found.gaps),
            mean_caged_kg=self.case.mean_weights["caged"],
            mean_harvest_kg=self.case.mean_weights["harvest"],
            unshifted_harvest_kg=np.sum(self.case.proportions * found.harvest_weight, axis=-1),
            derivative=self.flags,
            **self._intervals(self.excess, self.errors.standard_error(self.slopes), self.drawn_excess),
        )
        return {"year": table.pop("year"), **table}

    def _over_years(self, excess: Float[Array, "*draw case year"]) -> dict[str, Float[Array, "*draw case"]]:
        return {
            "mean_excess_t": excess.mean(axis=-1),
            "mean_excess_percent": np.mean(100 * excess / self.reported, axis=-1),
            "total_excess_t": excess.sum(axis=-1),
        }

    def cases(self) -> Columns:
        se = np.sqrt(self.variances.sum(axis=1))
        return long_table(
            {"case": self.numbers},
            label=[str(each.label) for each in self.case.spec.cases],
            linf=self.curves.linf,
            k=self.found.k[:, 0],
            t0=self.found.t0[:, 0],
            **self._over_years(self.excess),
            **self._intervals(self.excess.mean(axis=1), se, self.drawn_excess.mean(axis=2)),
        )

    def _intervals(self, excess: np.ndarray, se: np.ndarray, draws: np.ndarray) -> Columns:
        se = se if self.uncertain else np.full(se.shape, np.nan)
        delta = {
            "delta_se_t": se,
            "delta_lower_t": excess - NORMAL_95 * se,
            "delta_upper_t": excess + NORMAL_95 * se,
        }
        return delta | {f"monte_carlo_{key}_t": value for key, value in _spread(draws).items()}

    def quantities(self) -> dict[str, dict[str, float]]:
        def entry(estimate: Any, draws: np.ndarray) -> dict[str, float]:
            return {key: float(value) for key, value in {"estimate": estimate, **_spread(draws)}.items()}

        entries = {"mean_implied_k": entry(self.found.implied_k[0].mean(), self.drawn_k.mean(axis=1))}
        values, draws = self._over_years(self.excess), self._over_years(self.drawn_excess)
        for place, number in enumerate(self.numbers):
            for name in values:
                entries[f"case{number}.{name}"] = entry(values[name][place], draws[name][:, place])
        return entries

    def at_age(self) -> Columns:
        found, number = self.found, self.case.totals["reported_n"][:, None]
        return long_table(
            self.axes | {"age": self.case.ages},
            reported_n=number * self.case.proportions,
            estimated_n=self.estimated_n,
            capture_length_cm=found.capture_length,
            capture_weight_kg=found.capture_weight,
            harvest_length_cm=found.harvest_length,
            harvest_weight_kg=found.harvest_weight,
        )

    def derivatives(self) -> Columns:
        return long_table(
            self.axes | {"input": INPUTS},
            excess_t_per_percent=self.slopes / 100,
            derivative=self.flags[..., None],
        )

    def ranking(self) -> Columns:
        slopes = self.slopes.mean(axis=1) / 100
        order = np.argsort(-np.abs(slopes), axis=1, kind="stable")
        total = self.variances.sum(axis=1, keepdims=True)
        return long_table(
            {"case": self.numbers, "rank": np.arange(1, len(INPUTS) + 1)},
            input=np.array(INPUTS)[order],
            mean_excess_t_per_percent=np.take_along_axis(slopes, order, axis=1),
            cv=self.cv[order],
            variance_share=np.take_along_axis(self.variances, order, axis=1)
            / np.where(total > 0, total, np.nan),
            flagged_years=np.sum(self.flags != "smooth", axis=1, keepdims=True),
        )

    def corrected(self) -> dict[str, Columns]:
        """Each case's catches, as an assessment reads them."""
        case, tables = self.case, {}
        axes = {"year": case.years, "fleet": [str(case.spec.fleet)]}
        for place, catch in enumerate(self.found.catch_t):
            name, numbers = f"case{place + 1}_catch", self.estimated_n[place]
            tables[name] = long_table(axes, catch_t=catch[:, None])
            tables[f"{name}_at_age"] = long_table(axes | {"age": case.ages}, catch_n=numbers[:, None])
            tables[f"{name}_multiplier"] = {"year": case.years, "multiplier": catch / self.reported}
        return tables

    def growth(self) -> Columns:
        """Each case's curve beside the wild one, and the lengths that any ratios imply."""
        case, farm, found = self.case, self.farm, self.found
        months = np.array([[each.capture_months or 0.0] for each in case.spec.cases])
        ages = farm.harvest_age(months)
        curves = farm.farmed._replace(linf=self.curves.linf[:, None], k=found.k[:, :1], t0=found.t0[:, :1])
        return long_table(
            {"case": self.numbers, "age": case.ages},
            harvest_age=ages,
            length_cm=curves.length(ages),
            wild_length_cm=farm.wild.length(ages),
            ratio_length_cm=farm.harvest_length(farm.capture_weight(months) * case.ratios),
        )

    def add_warnings(self) -> None:
        found, warn = self.found, self.case.warn
        warn(np.isnan(found.implied_k[0]), f"No K from 0 to {MAX_K:g} matches the harvest of {{}}.")
        gain = np.sum(self.case.proportions * (found.harvest_weight - found.capture_weight), axis=-1)
        for place, (held, shift) in enumerate(zip(uncertainty.held(found.gaps), found.shift, strict=True)):
            name = f"Case {place + 1}"
            warn(gain[place] < 0, f"{name}: its curve has the fish lose weight in the pens in {{}}.")
            warn(
                held & (shift == 0),
                f"{name}: the age shift is held at 0 in {{}}, where the harvest is lighter than predicted.",
            )
            warn(
                held & (shift > 0),
                f"{name}: the age shift is held at {self.case.spec.max_shift} in {{}}, where the harvest is "
                "heavier still, so the excess is understated. A higher max_shift allows more.",
            )
            warn(
                self.uncertain & (self.flags[place] != "smooth"),
                f"{name}: a bound or a jump of the shift is within reach of the errors in {{}}. Use the "
                "Monte Carlo interval there, and not the delta method's.",
            )
        for draws, what in (
            (self.drawn_excess, "month of capture or growth curve"),
            (self.drawn_k, "implied K"),
        ):
            if failed := int(np.isnan(draws).any(axis=tuple(range(1, draws.ndim))).sum()):
                self.case.warnings.append(
                    f"{failed} of {len(draws)} draws have no {what} in some year. The intervals leave them "
                    "out, and are too narrow."
                )


def _spread(draws: Float[Array, " draw *axes"]) -> dict[str, Float[Array, "*axes"]]:
    """The standard deviation and the central 95% of the draws that have a solution."""
    enough = np.isfinite(draws).sum(axis=0) > 1
    values = np.where(enough, draws, 0.0) if enough.any() else np.zeros((2, *draws.shape[1:]))
    spread = np.nanstd(values, axis=0, ddof=1), *np.nanpercentile(values, [2.5, 97.5], axis=0)
    return dict(zip(("se", "lower", "upper"), np.where(enough, spread, np.nan), strict=True))
