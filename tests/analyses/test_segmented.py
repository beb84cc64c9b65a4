"""`yield` with a segmented curve, against a plain search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from plain_stock import fitted, results, wide_form
from scipy import optimize
from support import by_name, shared

import jaxassess as ja
from jaxassess.management.conditioning import fit_segmented

TABLES = results()


def plain_curve(ssb, recruits, bend=None):
    """The break, the mean recruits on the plateau, and the sd, by trying many breaks."""

    def levels(bend):
        return np.log(recruits / np.minimum(ssb / bend, 1))

    if bend is None:
        edges = np.sort(ssb)
        options = {"method": "bounded", "options": {"xatol": 1e-9}}
        inner = [
            optimize.minimize_scalar(lambda each: levels(each).var(), bounds=edges[at : at + 2], **options).x
            for at in range(ssb.size - 1)
        ]
        bend = min([*edges, *inner], key=lambda each: levels(each).var())
    return bend, np.exp(levels(bend).mean() + levels(bend).var() / 2), levels(bend).std()


@given(st.integers(0, 1000), st.integers(3, 12))
def test_no_break_fits_better(seed, count):
    random = np.random.default_rng(seed)
    ssb = random.lognormal(0, 0.7, count)
    recruits = np.minimum(ssb, 1) * random.lognormal(0, 0.4, count)
    spread = np.sqrt((fit_segmented(ssb, recruits).residuals(ssb, recruits) ** 2).mean())
    assert spread == pytest.approx(plain_curve(ssb, recruits)[2], rel=1e-8)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    # Fish that do not grow are best caught at once, so that yield per recruit has no maximum.
    frame = wide_form(TABLES).drop(
        columns=[name for name in TABLES if name.startswith(("landings", "discards"))]
    )
    return fitted(
        tmp_path_factory.mktemp("stock"),
        frame.assign(catch_weight=1.0),
        reference_points={"blim": 400, "fmsy": 0.4},
    )


@pytest.mark.parametrize("stated", [pytest.param(None, marks=pytest.mark.validate), "Blim"])
def test_a_stock_whose_yield_per_recruit_has_no_maximum_gets_an_fmsy(fit, command, tmp_path, stated):
    folder = fit.save(tmp_path / "fit", report=False)
    flags = ["--breakpoint", stated] if stated else ["--recruitment", "segmented"]
    status, output, _ = command(
        "yield", folder, *flags, "--years", 2016, 2016, "--out", tmp_path / "out", "--no-report"
    )
    assert status == 0 and "collapses the stock" in output and "F at MSY: " in output
    assert "f_max" not in output and " -" not in output
    result = ja.reference_points(fit, recruitment="segmented", breakpoint=stated, years=(2016, 2016))
    bend, plateau, sd = plain_curve(
        fit.array("spawning_biomass")[:-1], TABLES["numbers"][1:, 0], stated and 400
    )
    last = {name: values[-1] for name, values in TABLES.items()}

    def per_recruit(multiplier):
        f = multiplier * last["f"]
        z = f + last["m"]
        numbers = np.exp(-np.cumsum([0, *z[:-1]])) / [1, 1, 1, 1, 1, 1 - np.exp(-z[-1])]
        spawners = numbers * np.exp(-f * last["f_before_spawning"] - last["m"] * last["m_before_spawning"])
        return spawners @ (last["maturity"] * last["stock_weight"]), numbers @ (f / z * (1 - np.exp(-z)))

    crash = optimize.brentq(lambda each: plateau * per_recruit(each)[0] - bend, 0, 10)
    expected = {"breakpoint": bend, "plateau": plateau, "recruitment_sigma": sd, "ssb_msy": bend}
    expected |= {"f_msy": crash * last["f"][1:5].mean(), "msy": plateau * per_recruit(crash)[1]}
    assert_allclose(result.quantities.loc[list(expected), "estimate"], list(expected.values()), rtol=1e-6)
    drawn = {line.get_gid(): line.get_xdata()[0] for line in ja.plot.yield_curve(result).axes[0].lines}
    assert drawn["fmsy"] == pytest.approx(0.4 / last["f"][1:5].mean())
    assert ja.plot.segmented_curve(result).axes[0].lines[1].get_ydata()[1] == pytest.approx(plateau)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breakpoint": "bpa"}, "no spawning biomass called 'bpa'"),
        ({"breakpoint": "fmsy"}, "no spawning biomass called 'fmsy'"),
        *(({"breakpoint": each}, "above zero") for each in (0, "-3", "nan", "1,000", True)),
        ({"breakpoint": 400, "recruitment": "recent"}, "Leave one out"),
        ({"recruitment": "segmented", "recruitment_years": (2001, 2003)}, "there are 2"),
    ],
)
def test_bad_options_are_refused(fit, options, message):
    with pytest.raises(ja.InputError, match=message):
        ja.reference_points(fit, **options)


@pytest.mark.validate
def test_errors_follow_the_pairs_through_the_curve(west_fit):
    found = ja.reference_points(west_fit, recruitment="segmented").quantities
    stock, changes = map(by_name, west_fit.stock_errors)

    def curve(ssb, numbers):
        line = fit_segmented(ssb[:-1], numbers[1:, 0])
        return np.array([line.breakpoint, *plain_curve(ssb[:-1], numbers[1:, 0], line.breakpoint)[1:]])

    at, names = (stock["spawning_biomass"], stock["numbers"]), ["breakpoint", "plateau", "recruitment_sigma"]
    moves = zip(changes["spawning_biomass"], changes["numbers"], strict=True)
    slopes = [
        (curve(at[0] + 1e-6 * ssb, at[1] + 1e-6 * numbers) - curve(*at)) / 1e-6 for ssb, numbers in moves
    ]
    assert_allclose(found.loc[names, "estimate"], curve(*at), rtol=1e-9)
    assert_allclose(found.loc[names, "se"], np.linalg.norm(slopes, axis=0), rtol=1e-4)
    assert (found.loc[["msy", "f_msy"], "se"] > 0).all()


@pytest.mark.validate
def test_the_curve_of_turbot_is_that_of_eqsim(tmp_path):
    ja.import_model("stock", shared("peers/eqsim-turbot/stock.csv"), tmp_path / "turbot", fbar_ages=(2, 6))
    found = ja.reference_points(tmp_path / "turbot", breakpoint=2974.077).quantities["estimate"]
    slope = found["plateau"] * np.exp(-(found["recruitment_sigma"] ** 2) / 2) / found["breakpoint"]
    assert_allclose([slope, found["recruitment_sigma"]], [1.537397, 0.2739983], rtol=1e-5)
