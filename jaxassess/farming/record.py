"""From a checked farm file to the arrays that the method takes, and from its answers to tables."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxassess.farming import uncertainty
from jaxassess.farming.case import FarmCase
from jaxassess.farming.excess import MAX_K, Season
from jaxassess.farming.growth import Farm, GrowthCase, Ratios
from jaxassess.farming.uncertainty import INPUTS, Errors
from jaxassess.inference.intervals import NORMAL_95
from jaxassess.io.results import Record, new_summary
from jaxassess.population.growth import Growth

Columns = dict[str, Any]


def arrays(case: FarmCase) -> tuple[Farm, Season, GrowthCase]:
    spec, count = case.spec, case.ages.size
    before = np.arange(count)
    # An age that a shift would take past the last one stays where it is.
    after = [
        np.where(before + years < count, before + years, before) for years in range(1, spec.max_shift + 1)
    ]
    wild = Growth(**spec.wild.model_dump(), cv_young=None, cv_old=None)
    harvest = spec.harvest.model_dump()
    farm: dict[str, Any] = {
        "ages": case.ages.astype(float),
        "length_at_age": case.length_at_age,
        "wild": wild,
        "farmed": wild._replace(**{key: harvest.pop(key) for key in ("length_weight_a", "length_weight_b")}),
        "farming_time": spec.farming_time,
        "destinations": np.array([np.eye(count)[:, places] for places in after]),
    }
    seasons: list[Any] = [
        case.proportions,
        case.totals["reported_n"],
        case.mean_weights["caged"],
        case.mean_weights["harvest"],
    ]

    def stated(key: str, default: float) -> Any:
        return np.array(
            [default if getattr(each, key) is None else getattr(each, key) for each in spec.cases]
        )

    observed: Any = ~np.isnan(case.ratios) & np.array([[each.fit] for each in spec.cases])
    filled: Any = np.nan_to_num(case.ratios, nan=1.0)
    ratios = Ratios(filled, observed, stated("capture_months", 0.0)) if observed.any() else None
    cases = GrowthCase(stated("linf", wild.linf), stated("k", wild.k), stated("t0", wild.t0), ratios)
    return jax.tree.map(np.asarray, (Farm(**farm, **harvest), Season(*seasons), cases))


def record(case: FarmCase, seed: int, progress: Callable[[str], None]) -> Record:
    inputs = arrays(case)
    stated = [getattr(case.spec.errors, name) for name in INPUTS]
    errors = Errors(
        np.sqrt(np.log1p([error.cv**2 for error in stated])),
        np.array([error.independent for error in stated]),
    )
    progress("Solving")
    answers = _Answers(case, errors, *uncertainty.solve(*inputs))
    if answers.uncertain:
        progress("Drawing from the errors")
        answers.add_draws(*uncertainty.monte_carlo(*inputs, errors, case.spec.draws, seed))
    tables = {
        "results": answers.results(),
        "cases": answers.cases(inputs[2]),
        "at_age": answers.at_age(),
        "derivatives": answers.derivatives(),
        "ranking": answers.ranking(),
        "growth": _growth(case, inputs[0], inputs[2], answers.found),
        "reported": {"year": case.years, **case.totals},
        **answers.corrected(),
    }
    if case.other_estimates:
        values = np.array(list(case.other_estimates.values()))
        tables["other_estimates"] = _long(
            {"name": list(case.other_estimates), "year": case.years}, catch_t=values
        )
    summary = new_summary(
        "farm",
        case.title,
        case.spec.note,
        warnings=case.warnings + answers.warnings(),
        quantities=answers.quantities(),
        wild=case.spec.wild.model_dump(),
        farming_time=case.spec.farming_time,
        draws=case.spec.draws if answers.uncertain else 0,
        seed=seed if answers.uncertain else None,
    )
    return Record(summary, tables, files=case.document.bundle("case.toml"))


class _Answers:
    """Arrays by case and year, and the tables made of them."""

    def __init__(self, case: FarmCase, errors: Errors, found: Any, slopes: dict[str, np.ndarray]) -> None:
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
        self.uncertain = bool(errors.sd.any())
        self.flags = uncertainty.derivative_flags(found.gaps, errors.by_year(slopes["gaps"]))
        self.variances = errors.variances_of_mean(self.slopes)
        self.add_draws(np.empty((0, *self.excess.shape)), np.empty((0, case.years.size)))

    def add_draws(self, catch: np.ndarray, implied_k: np.ndarray) -> None:
        self.drawn_excess, self.drawn_k = catch - self.reported, implied_k

    def results(self) -> Columns:
        found = self.found
        table = _long(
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
            **self._intervals(self.excess, self.errors.by_year(self.slopes), self.drawn_excess),
        )
        return {"year": table.pop("year"), **table}

    def cases(self, cases: GrowthCase) -> Columns:
        mean = self.excess.mean(axis=1)
        return _long(
            {"case": self.numbers},
            label=[str(each.label) for each in self.case.spec.cases],
            linf=cases.linf,
            k=self.found.k[:, 0],
            t0=self.found.t0[:, 0],
            mean_excess_t=mean,
            mean_excess_percent=np.mean(100 * self.excess / self.reported, axis=1),
            total_excess_t=self.excess.sum(axis=1),
            **self._intervals(mean, np.sqrt(self.variances.sum(axis=1)), self.drawn_excess.mean(axis=2)),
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
        count = self.reported.size
        weights = {
            "mean_excess_t": np.full(count, 1 / count),
            "mean_excess_percent": 100 / self.reported / count,
            "total_excess_t": np.ones(count),
        }
        for place, number in enumerate(self.numbers):
            for name, weight in weights.items():
                entries[f"case{number}.{name}"] = entry(
                    self.excess[place] @ weight, self.drawn_excess[:, place] @ weight
                )
        return entries

    def at_age(self) -> Columns:
        found, number = self.found, self.case.totals["reported_n"][:, None]
        return _long(
            self.axes | {"age": self.case.ages},
            reported_n=number * self.case.proportions,
            estimated_n=number * found.proportions,
            capture_length_cm=found.capture_length,
            capture_weight_kg=found.capture_weight,
            harvest_length_cm=found.harvest_length,
            harvest_weight_kg=found.harvest_weight,
        )

    def derivatives(self) -> Columns:
        return _long(
            self.axes | {"input": INPUTS},
            excess_t_per_percent=self.slopes / 100,
            derivative=self.flags[..., None],
        )

    def ranking(self) -> Columns:
        slopes = self.slopes.mean(axis=1) / 100
        order = np.argsort(-np.abs(slopes), axis=1, kind="stable")
        total = self.variances.sum(axis=1, keepdims=True)
        return _long(
            {"case": self.numbers, "rank": np.arange(1, len(INPUTS) + 1)},
            input=np.array(INPUTS)[order],
            mean_excess_t_per_percent=np.take_along_axis(slopes, order, axis=1),
            cv=np.array([getattr(self.case.spec.errors, name).cv for name in INPUTS])[order],
            variance_share=np.take_along_axis(self.variances, order, axis=1)
            / np.where(total > 0, total, np.nan),
            flagged_years=np.sum(self.flags != "smooth", axis=1, keepdims=True),
        )

    def corrected(self) -> dict[str, Columns]:
        """Each case's catches, as an assessment reads them."""
        case, tables = self.case, {}
        axes = {"year": case.years, "fleet": [str(case.spec.fleet)]}
        for number, catch, shares in zip(
            self.numbers, self.found.catch_t, self.found.proportions, strict=True
        ):
            numbers = case.totals["reported_n"][:, None] * shares
            tables[f"case{number}_catch"] = _long(axes, catch_t=catch[:, None])
            tables[f"case{number}_catch_at_age"] = _long(axes | {"age": case.ages}, catch_n=numbers[:, None])
            tables[f"case{number}_catch_multiplier"] = {
                "year": case.years,
                "multiplier": catch / self.reported,
            }
        return tables

    def warnings(self) -> list[str]:
        found, messages = self.found, []

        def warn(years: np.ndarray, text: str) -> None:
            if years.any():
                messages.append(text.format(", ".join(map(str, self.case.years[years]))))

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
                messages.append(
                    f"{failed} of {len(draws)} draws have no {what} in some year. The intervals leave them "
                    "out, and are too narrow."
                )
        return messages


def _spread(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The standard deviation and the central 95% of the draws that have a solution."""
    enough = np.isfinite(draws).sum(axis=0) > 1
    values = np.where(enough, draws, 0.0) if enough.any() else np.zeros((2, *draws.shape[1:]))
    spread = np.nanstd(values, axis=0, ddof=1), *np.nanpercentile(values, [2.5, 97.5], axis=0)
    return dict(zip(("se", "lower", "upper"), np.where(enough, spread, np.nan), strict=True))


def _growth(case: FarmCase, farm: Farm, cases: GrowthCase, found: Any) -> Columns:
    """Each case's curve beside the wild one, and the lengths that any ratios imply."""
    months: Any = np.array([each.capture_months or 0.0 for each in case.spec.cases])[:, None]
    ages = farm.harvest_age(months)
    curves = farm.farmed._replace(linf=cases.linf[:, None], k=found.k[:, :1], t0=found.t0[:, :1])
    implied = farm.harvest_length(farm.capture_weight(months) * case.ratios)
    return _long(
        {"case": np.arange(1, len(months) + 1), "age": case.ages},
        harvest_age=ages,
        length_cm=curves.length(ages),
        wild_length_cm=farm.wild.length(ages),
        ratio_length_cm=implied,
    )


def _long(axes: Columns, **values: Any) -> Columns:
    """A long table from arrays that broadcast over the axes."""
    keys = np.meshgrid(*map(np.asarray, axes.values()), indexing="ij")
    columns = dict(zip(axes, keys, strict=True)) | values
    return {
        name: np.broadcast_to(np.asarray(column), keys[0].shape).flatten() for name, column in columns.items()
    }
