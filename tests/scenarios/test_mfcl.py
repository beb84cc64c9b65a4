"""MULTIFAN-CL's files: a small fit written from plain loops, and the real one of yellowfin tuna."""

import bz2
import gzip
import lzma
import re
import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest
import small_population as plain
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import MODELS, shared

import jaxassess as ja
from jaxassess.errors import InputError
from jaxassess.formats.mfcl_fit import MfclFit
from jaxassess.io.documents import read_document
from jaxassess.management.projection import project
from jaxassess.population.catch import landed
from jaxassess.population.dynamics import State, Target
from jaxassess.scenarios.history import PopulationHistory
from jaxassess.scenarios.population import PopulationFile

REAL = "peers/mfcl-yft-2023"


def small_fit():
    """The sections of each file, by heading."""
    past, flags = plain.history(), np.zeros(200)
    flags[[146, 147, 154, 170]] = plain.LAG, 8, 2, 1
    ssb0, h = plain.UNFISHED_RECRUITS * plain.ssb_per_recruit(), plain.STEEPNESS
    alpha, beta = 4000 * h * plain.UNFISHED_RECRUITS / (5 * h - 1), ssb0 * (1 - h) / (5 * h - 1)
    report = {
        "Number of time periods": len(past),
        "Year 1": 2001,
        "Number of regions": 3,
        "Number of age classes": 6,
        "Number of recruitments per year": 2,
        "Number of fisheries": 4,
        "Region for each fishery": np.add(plain.REGION_OF, 1),
        "Mean weights at age": plain.WEIGHT,
        "Natural mortality at age": plain.MORTALITY,
        "Selectivity by age class (across) and fishery (down)": plain.SELECTIVITY,
        "Fishing mortality by age class (across), year (down) and region (block)": np.concatenate(
            np.stack([each.z - plain.MORTALITY for each in past], axis=1)
        ),
        "Population Number by age (across), year (down) and region": np.concatenate(
            np.stack([1000 * each.numbers for each in past], axis=1)
        ),
        f"alpha = {alpha:.9e} beta = {beta:.9e}": [],
    }
    parameters = {"age flags": flags, "percent maturity": plain.MATURITY}
    for season, age in np.ndindex(2, 6):
        parameters[f"Movement period {season + 1}  age class {age + 1}"] = plain.MOVEMENT[season, age].T
    weights = np.interp(np.arange(6) + 1 / 12, np.arange(6), np.cbrt(plain.WEIGHT)) ** 3
    catch = [plain.fish(each.moved, each.f)[1] @ weights for each in past]
    return {
        "plot-09.par.rep": report,
        "09.par": parameters,
        "catch.rep": {"Catch by year (across) by fishery (down)": np.transpose(catch)},
    }


def text_of(sections):
    rows = [
        row
        for heading, values in sections.items()
        for row in [f"# {heading}", *(" ".join(f"{x:.10g}" for x in each) for each in np.atleast_2d(values))]
    ]
    return "\n".join(rows) + "\n"


SMALL = small_fit()


def write(folder, files=SMALL):
    for name, sections in files.items():
        (folder / name).write_text(text_of(sections))
    return folder


def test_sections_in_any_order_and_any_packing_give_back_the_population(tmp_path):
    packers = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}
    for (name, sections), (suffix, pack) in zip(SMALL.items(), packers.items(), strict=True):
        text = text_of(dict(reversed(sections.items()))).replace("Number of", "No. of").replace("\n", "\r\n")
        (tmp_path / f"{name}.{suffix}").write_bytes(pack(text.upper().encode()))
    ja.import_model("mfcl", tmp_path, tmp_path / "out")
    population = PopulationFile(read_document(tmp_path / "out" / "model.toml"))
    assert_allclose(population.f, plain.F, rtol=1e-7)
    assert_allclose(population.recruits, plain.RECRUITS, rtol=1e-8)
    assert_allclose(population.movement, plain.MOVEMENT.transpose(0, 2, 3, 1), rtol=1e-8)
    spec = population.spec
    assert spec.recruitment.steepness == pytest.approx(plain.STEEPNESS)
    assert spec.recruitment.unfished_recruits == pytest.approx(plain.UNFISHED_RECRUITS)
    assert (spec.recruitment.lag, list(spec.reference_points.years)) == (plain.LAG, [2005, 2007])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("plot-09.par.rep", "# Mean weights at age", "# Other", "no section 'Mean weights at age'"),
        ("plot-09.par.rep", "\n0.3 1 2 ", "\n0.3 nan 2 ", "line 16"),
        ("plot-09.par.rep", "\n0.3 1 2 ", "\n0.3 2 ", "has 5 values, where 6"),
        ("09.par", "period 2  age class 3", "", "no section 'Movement period 2 age class 3'"),
        ("catch.rep", "(down)\n", "(down)\n9", "from one fit"),
    ],
)
def test_a_fault_is_named(command, tmp_path, name, old, new, message):
    text = (write(tmp_path) / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new, 1))
    status, _, error = command("import", "mfcl", tmp_path, "--out", tmp_path / "out")
    assert status == 2 and message in error and not (tmp_path / "out").exists()


@settings(max_examples=60)
@given(st.sampled_from(list(SMALL)), st.floats(0, 1), st.integers(0, 30), st.text("#\n -.019e", max_size=4))
def test_a_damaged_file_is_read_or_refused(tmp_path, name, at, cut, insert):
    text = (write(tmp_path) / name).read_text()
    place = int(at**3 * len(text))
    (tmp_path / name).write_text(text[:place] + insert + text[place + cut :])
    try:
        fit = MfclFit(tmp_path)
    except InputError as failure:
        assert str(tmp_path) in str(failure)
    else:
        assert np.isfinite(fit.numbers).all() and np.isfinite(fit.catch_weight).all()


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real") / "yellowfin-2023"
    ja.import_model("mfcl", shared(REAL), folder)
    return folder


@pytest.fixture(scope="module")
def history(real):
    return PopulationHistory(PopulationFile(read_document(real / "model.toml")))


@pytest.fixture(scope="module")
def reported():
    """The numbers under a heading of the report, read without the importer."""
    text = lzma.decompress(shared(f"{REAL}/plot-11.par.rep.xz").read_bytes()).decode()
    text = re.sub(r"#\s*Region \d+", "", text)
    return lambda heading: np.array(re.search(rf"# {heading}\s*\n([^#]*)", text)[1].split(), float)


def test_the_real_history_is_reproduced(history, reported):
    numbers = reported("Population Number by age.*").reshape(5, 280, 40).swapaxes(0, 1)
    assert_allclose(1000 * history.fished.stock.history.numbers.swapaxes(1, 2), numbers, rtol=1e-3)
    catch = np.loadtxt(shared(f"{REAL}/catch.rep"))[1:].T
    assert_allclose(history.fished.seasons.catch.reshape(280, 37), catch, rtol=1e-3)
    for name, heading in {"biomass": "Total", "ssb": "Adult"}.items():
        theirs = reported(f"{heading} biomass in absence of fishing")
        assert_allclose(getattr(history.unfished.seasons, name).ravel(), theirs, rtol=2e-3)
    units = np.loadtxt(shared(f"{REAL}/fisheries.csv"), str, delimiter=",", skiprows=1, usecols=5)
    assert (history.population.in_numbers[:32] == (units[:32] == "numbers")).all()


def test_msy_under_both_conventions(real, reported):
    theirs, ours = (ja.reference_points(real, convention=each) for each in ("mfcl", None))
    names = ["msy_per_season", "f_multiplier_msy", "ssb_msy", "biomass_msy"]
    assert_allclose(theirs.quantities["estimate"][names], [169_519, 1.673, 1.064e6, 2.327e6], rtol=1e-3)
    assert_allclose(ours.quantities["estimate"][names], [138_509, 1.26195, 1_329_687, 2_659_737], rtol=1e-4)
    assert "MULTIFAN-CL convention" in repr(theirs) and "self-consistent convention" in repr(ours)
    curve = theirs.curve.query("0 < f_multiplier <= 3")
    expected = np.interp(curve["f_multiplier"], reported("Effort multiplier"), reported("Equilibrium yield"))
    assert_allclose(curve["yield"] / 4, expected, rtol=1e-3)


def test_a_long_projection_settles_on_the_self_consistent_msy(real, history):
    """As in the equilibrium, the regions are pooled."""
    points = ja.reference_points(real).quantities["estimate"]
    stock = history.for_yield("self_consistent")
    year = stock.current(np.repeat(np.isin(history.population.years, range(2017, 2021)), 4) / 16)
    start = State(stock.history.survivors.sum(axis=1), np.array([2e6]))
    target = Target(np.full((1200, 37), points["f_multiplier_msy"]))
    run = project(
        replace(stock.dynamics, regions=()), start, jax.tree.map(lambda each: each[None], year), target
    )[1]
    last = jax.tree.map(lambda each: each[-1], run)
    settled = [
        4 * landed(last.fishing, year.yields).sum(),
        last.ssb,
        last.numbers @ history.population.stock_weight,
    ]
    assert_allclose(settled, points[["msy", "ssb_msy", "biomass_msy"]], rtol=1e-9)


@pytest.mark.validate
def test_the_shipped_runs_on_the_real_fit(real, history):
    for name in ("scenarios.toml", "yellowfin-2023.toml"):
        shutil.copy(MODELS / "wcpo-tuna" / name, real.parent)
    result = ja.project(real.with_name("yellowfin-2023.toml"))
    assert len(result.summary["scenarios"]) == 44 and np.isfinite(result.results["ssb_over_base"]).all()
    first = result.table("fisheries").query("scenario == '1' and recruitment == 'recent' and year == 2022")
    catch_2020 = np.loadtxt(shared(f"{REAL}/catch.rep"))[1:, -8:-4].sum(axis=1)
    by_mass = ~history.population.in_numbers & (first["capped"] == 0).to_numpy()
    assert by_mass.sum() > 10
    assert_allclose(first["catch"][by_mass], catch_2020[by_mass], rtol=1e-3)
