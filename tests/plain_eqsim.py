"""EqSim by a plain loop over populations and years, from the stored arrays of a fit."""

import numpy as np
import tomli_w
from numpy.testing import assert_allclose

from jaxassess.advice.eqsim_file import EqsimFile
from jaxassess.advice.eqsim_runs import Runs
from jaxassess.advice.eqsim_stock import EqsimStock
from jaxassess.io.documents import read_document

SHORT = {"populations": 64, "years": 70, "kept_years": 20}


def write_eqsim(folder, **content):
    (folder / "eqsim.toml").write_text(tomli_w.dumps({"kind": "eqsim", **content}))
    return folder / "eqsim.toml"


def plain_population(fit, arrays, chance, curve, target, btrigger, past=10):
    """Spawning biomass, landings and catch by year. `chance` is one population's, and `curve` its form, a and b."""
    facts, (form, a, b) = fit.summary["stock"], curve
    ages, is_pope = fit.array("age"), facts["catch_equation"] == "pope"
    in_fbar = (ages >= facts["fbar_ages"][0]) & (ages <= facts["fbar_ages"][1])

    def median_recruits(ssb):
        return a * [ssb * np.exp(-b * ssb), ssb / (1 + b * ssb), min(ssb, b)][form]

    def spawners(numbers, f):
        share = (now["f_before_spawning"] > 0.5) if is_pope else now["f_before_spawning"]
        alive = np.exp(-m * now["m_before_spawning"] - f * share)
        return (numbers * alive * now["maturity"] * now["spawning_weight"]).sum()

    def fished(recruits):
        everyone = np.append(recruits, numbers[1:])
        cut = (
            min(1, spawners(everyone, last * pattern) * chance.ssb_error[year] / btrigger) if btrigger else 1
        )
        weights = {"equal": 1, "numbers": everyone, "biomass": everyone * now["stock_weight"]}
        mean = np.average(pattern, weights=in_fbar * weights[facts.get("fbar_weighting", "equal")])
        effort = target * cut * chance.f_error[year] / mean
        return everyone, effort, spawners(everyone, effort * pattern)

    found, last = [], target
    for year, rows in enumerate(zip(chance.biology_row, chance.selectivity_row, strict=True)):
        now, then = ({name: values[row - past] for name, values in arrays.items()} for row in rows)
        m, pattern = now["natural_mortality"], then["f"] / then["f"][in_fbar].mean()
        if year == 0:
            alive = np.exp(-m - target * pattern)
            numbers = chance.first_recruits * np.cumprod([1, *alive[:-1]])
            numbers[-1] /= 1 - alive[-1] * facts.get("plus_group", True)
            parents = [spawners(numbers, target * pattern)] * ages[0]
        luck = chance.recruits[year] / median_recruits(chance.bend)
        ssb = parents[year] if ages[0] else spawners(numbers, 0)
        for _ in range(1 if ages[0] else 40):
            everyone, effort, ssb = fished(luck * median_recruits(ssb))
        f, last = effort * pattern, effort
        alive = everyone * np.exp(-m - f)
        caught = everyone * np.exp(-m / 2) * (1 - np.exp(-f)) if is_pope else (everyone - alive) * f / (m + f)
        by_fleet = then["effort"][:, None] * then["selectivity"]
        caught = caught * by_fleet / (by_fleet.sum(axis=0) + 1e-300)
        landings = (caught * then["landed_share"] * now["catch_weight"]).sum()
        discards = (caught * (1 - then["landed_share"]) * now["discard_weight"]).sum()
        found.append([ssb, landings, landings + discards])
        parents.append(ssb)
        numbers = np.array([0, *alive[:-2], alive[-2] + alive[-1] * facts.get("plus_group", True)])
    return np.array(found).T


def by_year(stock, draw=()):
    parts = stock.history._asdict() | stock.biology._asdict() | stock.fleets._asdict()
    names = ["f", "effort", *stock.biology._fields, *stock.fleets._fields]
    return {name: np.asarray(parts[name])[draw] for name in names if name != "movement"}


def check_against_the_loop(folder, fit, draws=None):
    """With every error, with and without the advice rule, for a population of each curve that was chosen."""
    file = EqsimFile(read_document(write_eqsim(folder, **SHORT, errors={"ssb_cv": 0.2})), fit)
    stock = EqsimStock(file, fit, fit.stock, draws)
    runs, f = Runs(stock, stock.blim.value, "cpu"), stock.fbar.mean() * np.array([0.0, 0.5, 1.5])
    curves = runs.curves
    for btrigger in (None, 2 * stock.ssb.mean()):
        series = runs.simulator.series(runs.mixed, f, btrigger)
        assert series[1][0].max() == 0 < series[1][1].min()
        for one in np.unique(curves.form, return_index=True)[1]:
            chance = type(runs.mixed)(*(each[..., one] for each in runs.mixed))
            arrays = by_year(fit.stock) if draws is None else by_year(draws, chance.draw)
            curve = curves.form[one], curves.a[one], curves.b[one]
            expected = plain_population(fit, arrays, chance, curve, f[2], btrigger)[:, -SHORT["kept_years"] :]
            found = [each[2, :, one] for each in (series[0], series[1], series[-1])]
            assert_allclose(found, expected, rtol=1e-6)
    return runs
