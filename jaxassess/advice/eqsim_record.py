"""An EqSim result's quantities, tables, assumptions and warnings."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxassess.advice.eqsim_sequence import ADVICE_RULE, CONSTANT_F, NO_ERROR, Sequence, monte_carlo_error
from jaxassess.advice.eqsim_stock import NORMAL_90
from jaxassess.errors import listed
from jaxassess.inference.intervals import NORMAL_95
from jaxassess.io.named_points import LABELS
from jaxassess.io.result_tables import from_rows, stacked
from jaxassess.management.eqsim_curves import FORMS, Curves, fitted
from jaxassess.management.eqsim_points import Outcomes, peak, yield_range

_SERIES = ("ssb", "landings", "catch")
_RUN_OF = {"flim": NO_ERROR, "fpa": NO_ERROR, "fp05": ADVICE_RULE}


def _known(value: float) -> float:
    return float(value) if np.isfinite(value) else np.nan


def quantities(sequence: Sequence) -> dict[str, dict[str, float]]:
    entries = {}
    for name, point in sequence.points.items():
        value, se = _known(point.value[0]), monte_carlo_error(point.value)
        lower, upper = value - NORMAL_95 * se, value + NORMAL_95 * se
        entries[name] = {"estimate": value, "se": se, "lower": lower, "upper": upper}
    return entries


def final_points(sequence: Sequence) -> dict[str, float]:
    """Those that exist, and any others that the user states."""
    found = {name: float(point.value[0]) for name, point in sequence.points.items()}
    every = found | sequence.stock.choices.points
    return {name: value for name, value in every.items() if 0 < value < np.inf}


def tables(sequence: Sequence) -> dict[str, dict[str, Any]]:
    stock, outcomes = sequence.stock, sequence.outcomes
    year, ssb, recruits = stock.all_pairs
    pairs = {"year": year, "ssb": np.median(ssb, axis=0), "recruits": np.median(recruits, axis=0)}
    curves = sequence.runs.curves
    resamples = {"population": 1 + np.arange(curves.sd.size), "curve": np.array(FORMS)[curves.form]}
    resamples |= {"a": curves.a, "b": curves.b, "sd": curves.sd}
    return {
        "points": from_rows(list(_points(sequence))),
        "runs": from_rows([row for name, run in outcomes.items() for row in _of_run(sequence, name, run)]),
        "by_f": stacked([_by_f(name, run) for name, run in outcomes.items()]),
        "pairs": pairs | {"used": stock.used},
        **_curves(sequence),
        "resamples": resamples | {"autocorrelation": sequence.runs.autocorrelation(curves)},
    }


def _points(sequence: Sequence) -> Iterator[dict[str, Any]]:
    for name, point in sequence.points.items():
        value = point.value[0]
        status = "computed" if np.isfinite(value) else "above the grid" if value > 0 else "below the grid"
        yield {
            "point": name,
            "value": _known(value),
            "se": monte_carlo_error(point.value),
            "status": f"stated in the {point.stated_in}" if point.stated_in else status,
            "by_rule": _known(point.computed[0]),
            "rule": point.how,
        }


def _of_run(sequence: Sequence, name: str, run: Outcomes) -> Iterator[dict[str, Any]]:
    """The points of one run before any is lowered, with the medians there."""
    weights = sequence.weights
    points = {f"f{100 * risk:02.0f}": run.f_at_risk(risk, weights[:1])[0] for risk in (0.05, 0.1, 0.5)}
    points["peak"] = top = peak(run.f, yields := sequence.runs.yields(run).at(0.5))
    points["lower"], points["upper"] = yield_range(run.f, yields, top)
    for point, f in points.items():
        medians = {each: np.interp(_known(f), run.f, getattr(run, each).at(0.5)) for each in _SERIES}
        yield {"run": name, "point": point, "f": _known(f), **medians}


def _by_f(name: str, run: Outcomes) -> dict[str, Any]:
    table = {"run": np.full(run.f.size, name), "f": run.f, "risk": run.risk.mean(axis=1)}
    for series in _SERIES:
        spread = getattr(run, series)
        table |= {
            series: spread.at(0.5),
            f"{series}_lower": spread.at(0.05),
            f"{series}_upper": spread.at(0.95),
        }
        table[f"{series}_mean"] = spread.mean
    return table


def _curves(sequence: Sequence) -> dict[str, dict[str, Any]]:
    """Each curve as fitted to the pairs themselves, and the recruitment that the mixture gives."""
    stock, mixture, spec = sequence.stock, sequence.runs.curves, sequence.stock.file.spec
    pairs, forms = stock.central, [form for form in FORMS if form in spec.recruitment.curves]
    fits: dict[str, Curves] = {form: fitted(form, pairs, breakpoint=stock.breakpoint) for form in forms}
    if spec.rules.flim_curves == "blim":
        fits["segmented_at_blim"] = fitted("segmented", pairs, breakpoint=sequence.runs.blim)
    rows = [
        {
            "curve": name,
            **{key: getattr(fit, key)[0] for key in ("a", "b", "sd")},
            "log_likelihood": -pairs.year.size / 2 * (np.log(2 * np.pi * fit.sd[0] ** 2 + 1e-300) + 1),
            "autocorrelation": fit.autocorrelation(pairs)[0],
            "share": np.mean(mixture.form == FORMS.index(name)) if name in FORMS else np.nan,
        }
        for name, fit in fits.items()
    ]
    ssb, count = np.linspace(0, 1.1 * stock.ssb.max(), 111), mixture.sd.size
    # The populations are in no order, so evenly spaced errors serve as well as random ones.
    errors = np.array([NormalDist().inv_cdf(each) for each in (np.arange(count) + 0.5) / count])
    errors = mixture.sd * np.clip(errors, -spec.recruitment.clip, spec.recruitment.clip)
    lower, upper = np.quantile(mixture.median(ssb) * np.exp(errors)[:, None], [0.05, 0.95], axis=0)
    lines = {
        "ssb": ssb,
        "mixed": np.median(mixture.median(ssb), axis=0),
        "mixed_lower": lower,
        "mixed_upper": upper,
    }
    return {
        "curves": from_rows(rows),
        "recruitment": lines | {name: fit.median(ssb)[0] for name, fit in fits.items()},
    }


def assumptions(sequence: Sequence) -> dict[str, str]:
    """All that was stated or assumed, in words."""
    stock, spec, curves = sequence.stock, sequence.stock.file.spec, sequence.runs.curves
    stated, year = spec.recruitment, stock.pairs.year
    gaps = np.setdiff1d(np.arange(year[0], year[-1]), year)
    shares = [
        f"{form.replace('_', '-').title()} {np.mean(curves.form == place):.0%}"
        for place, form in enumerate(FORMS)
        if form in stated.curves
    ]
    held = "" if stock.breakpoint is None else f", with its break at {stock.breakpoint:.6g}"

    def past(years: np.ndarray, is_mean: bool) -> str:
        return (
            f"{'the mean of' if is_mean else 'drawn from'} {stock.years[years[0]]}-{stock.years[years[-1]]}"
        )

    draws = f", each with one of {len(stock.pairs.ssb):,} posterior draws" if stock.is_posterior else ""
    top = max(run.f[-1] for run in sequence.outcomes.values())
    return {
        "Pairs": f"{year.size}, from the spawning of {year[0]}-{year[-1]}"
        + (f" without {listed(gaps)}" if gaps.size else "")
        + f", with a lag of {stock.choices.lag}",
        "Curves": ", ".join(shares) + held,
        "Recruitment errors": f"median sd {np.median(curves.sd):.3g} and autocorrelation "
        f"{np.median(sequence.runs.autocorrelation(curves)):.2g}, cut at {stated.clip:g} sd",
        "Biology": past(stock.choices.biology, spec.biology.mean),
        "Selectivity": past(stock.selectivity_years, spec.selectivity.mean),
        "Assessment error": "Fcv {f_cv:g}, Fphi {f_phi:g}, SSBcv {ssb_cv:g}".format(
            **spec.errors.model_dump()
        ),
        "Sigma of spawning biomass": "{:.3g}, {}".format(*stock.sigma_ssb),
        "Sigma of F": "{:.3g}, {}".format(*stock.sigma_f),
        "Simulation": f"the last {spec.kept_years} of {spec.years} years of {spec.populations:,} populations"
        f"{draws}, at F from {sequence.runs.grid[0]:g} to {top:.3g}, with seed {spec.seed}",
    }


def warnings(sequence: Sequence) -> Iterator[str]:
    yield from _missing(sequence)
    stock, points = sequence.stock, sequence.points
    value = {name: point.value[0] for name, point in points.items()}
    if not points["blim"].stated_in and not points["bpa"].stated_in and stock.file.spec.rules.blim is None:
        yield (
            "Blim is the lowest spawning biomass, by default. It is an expert's choice: look at the pairs, and "
            "state it or set rules.blim."
        )
    for sigma, name, key in ((stock.sigma_ssb, "bpa", "sigma_ssb"), (stock.sigma_f, "fpa", "sigma_f")):
        is_used = not points[name].stated_in and points[name].how != "Fp05"
        if is_used and sigma.value < 0.1 and getattr(stock.file.spec.rules, key) is None:
            yield (
                f"{LABELS[name]} rests on a sigma of {sigma.value:.2g}, {sigma.how}, which may understate the "
                f"uncertainty. ICES then takes 0.2: set rules.{key}."
            )
    in_order = [
        ("fmsy", "fp05"),
        ("fmsy", "fpa"),
        ("fpa", "flim"),
        ("fmsy_lower", "fmsy"),
        ("fmsy", "fmsy_upper"),
    ]
    for low, high in [*in_order, ("bpa", "msy_btrigger")]:
        if np.inf > value[low] > value[high] > -np.inf:
            yield f"{LABELS[low]} ({value[low]:.6g}) is above {LABELS[high]} ({value[high]:.6g})."
    if np.inf > value["fpa"] > value["fp05"] > -np.inf and not points["fpa"].stated_in:
        yield (
            f"Fpa ({value['fpa']:.3g}) is above Fp05 ({value['fp05']:.3g}), so its risk of Blim is over 5% even "
            'under the advice rule. To take Fp05 as Fpa, set rules.fpa = "fp05".'
        )
    run = sequence.outcomes[CONSTANT_F]
    if (times := np.interp(_known(value["fmsy"]), run.f, run.ssb.at(0.5)) / stock.ssb.max()) > 3:
        yield (
            f"At Fmsy the median spawning biomass is {times:,.1f} times the highest in the fit, so it rests on "
            "the curves far beyond the pairs."
        )
    if 0 < sequence.peak[0] < np.inf and (run.f < sequence.peak[0]).sum() < 4:
        yield "The grid of F has under four values below the peak of yield, so Fmsy is coarse. Use finer steps."


def _missing(sequence: Sequence) -> Iterator[str]:
    is_stated = sequence.stock.file.spec.f is not None
    wider = "Widen f, or leave it out." if is_stated else "There the most fished age reaches the limit on F."
    if not np.isfinite(sequence.peak[0]):
        f, spec = sequence.outcomes[CONSTANT_F].f, sequence.stock.file.spec
        yield f"There is no clear peak in median {spec.maximise} for F from {f[0]:g} to {f[-1]:.3g}. {wider}"
    fmsy, fpa = sequence.points["fmsy"], sequence.points["fpa"]
    if fpa.value[0] == np.inf and fpa.how != "Fp05" and not fmsy.stated_in:
        least = sequence.outcomes[NO_ERROR].f[-1] * np.exp(-NORMAL_90 * sequence.stock.sigma_f.value)
        if least < fmsy.value[0] < np.inf:
            yield f"Fmsy may be too high: it must not pass Fpa, which is known only to be above {least:.3g}."
    for name, point in sequence.points.items():
        f, label = sequence.outcomes[_RUN_OF.get(name, CONSTANT_F)].f, LABELS[name]
        if name == "fpa" and not np.isfinite(point.value[0]):
            yield f"Fpa is not given, because it follows from {'Fp05' if point.how == 'Fp05' else 'Flim'}."
        elif point.value[0] == np.inf:
            yield f"{label} is not given: it is above the grid's end at F = {f[-1]:.3g}, if anywhere. {wider}"
        elif point.value[0] == -np.inf and f[0] > 0:
            yield f"{label} is not given: it is below the grid's start at F = {f[0]:g}. Start f at 0."
        elif point.value[0] == -np.inf:
            yield f"{label} is not given: the risk of Blim is too high even with no fishing. Check Blim."
        elif np.isnan(monte_carlo_error(point.value)):
            yield f"{label} has no Monte Carlo error: in many resamples of the populations it is off the grid."
