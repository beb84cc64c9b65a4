"""A study's page, from made-up simulations."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxassess.analyses.studies import StudyResult
from jaxassess.analyses.tuning import TuningResult
from jaxassess.io.result_tables import long_table
from jaxassess.io.results import new_summary
from jaxassess.report import mse_page, tune_page
from jaxassess.report.drawing.colours import shade

NAMES = ["catch_mean", "aav", "ssb_final", "depletion", "ssb_lowest", "p_below_limit", "p_shortfall"]
NAMES += ["risk_mean", "risk_ever", "risk_highest", "my_own"]
CODE_NAMES = re.compile("|".join(NAMES[:-1]).replace("depletion", "mc_se|operating_model|relative_ssb"))


def made_up(models=1, procedures=3, years=25):
    """With procedure n, from 1, a catch of 1000 n, a median biomass of 9000 / n, and a risk of n * n / 100."""
    axes = {
        "operating_model": [f"OM{n}" for n in range(models)],
        "procedure": [f"P{n + 1}" for n in range(procedures)],
    }
    groups = axes | {"operating_model": axes["operating_model"] + ["pooled"] * (models > 1)}
    n, one, future = np.arange(1.0, procedures + 1), np.ones(procedures), {"year": 2021 + np.arange(years)}
    risk = np.minimum(n * n / 100, 1)
    median = np.column_stack([1000 * n, 0.1 * one, 9000 / n, 0.9 / n, 5000 / n, *[0 * n] * 5, n])
    mean = np.column_stack([1000 * n, 0.1 * one, 9000 * one, one, one, risk, 0 * n, risk, risk, risk, n])
    limits = {"lower": median / 2, "upper": 2 * median}
    tables = {
        "statistics": long_table(
            groups | {"statistic": NAMES}, mean=mean, mc_se=0.001, median=median, **limits
        ),
        "risk_by_year": long_table(
            groups | future, event="ssb below blim", probability=risk[:, None], mc_se=0.001
        ),
        "kobe_matrix": long_table(
            groups | future,
            p_f_below=0.596,
            p_ssb_above=0.29,
            p_both=1 - risk[:, None],
            f_point="msy",
            ssb_point="msy",
        ),
    }
    model = {
        "weight": 1,
        "max_f": 3,
        "recruitment_sigma": 0.6,
        "index_sd": {},
        "reference_points": {"blim": 900},
    }
    model["kobe"] = {"f": "msy", "ssb": "msy", "why": "", "by_simulation": False, "share_without_maximum": 0}
    summary = new_summary(
        "mse", "Made up", units={"mass": "t"}, deterministic=False, simulations=20, level=0.9
    )
    summary |= {"judged_years": [2021, 2020 + years], "periods": {}, "limit": 0.2, "plotted": "ssb"}
    summary["operating_models"] = dict.fromkeys(axes["operating_model"], model)
    axes |= {"simulation": np.arange(20)} | future
    arrays = {name: ((name,), np.array(values)) for name, values in axes.items()}
    runs = np.random.default_rng(0).lognormal(8, 1, (models, procedures, 20, years))
    arrays |= dict.fromkeys(("ssb", "catch", "fbar"), (tuple(axes), runs))
    return StudyResult(summary, tables, arrays)


def test_the_findings_give_medians_and_the_best_of_the_safe_procedures():
    text = " ".join(mse_page.findings(made_up()))
    assert "spawning biomass in 2045 runs from 3,000 t under P3 to 9,000 t under P1" in text
    assert "Blim in the worst year runs from 1% under P1 to 9% under P3" in text
    assert "limit of 5% under P1, P2. Of them, P2 has the highest median catch" in text


def test_tables_are_shaded_by_merit_and_trade_offs_are_of_medians():
    sections = {each.title: each for each in mse_page.sections(made_up())}
    scores, worst_to_best = sections["Procedures against statistics"], [shade(-1), shade(0), shade(1)]
    assert scores.shades["Mean catch (t)"] == worst_to_best
    assert scores.shades["Yearly change in catch, as a share"] == [shade(0)] * 3
    assert scores.shades["Chance of being below Blim in the worst year"][::2] == [shade(0.8), shade(-0.8)]
    assert list(sections["No overfishing"].table["2045"]) == [59] * 3
    assert list(sections["Not overfished"].table["2021"]) == [29] * 3
    assert list(sections["Neither overfished nor overfishing"].table["2026"]) == [99, 96, 91]
    (panel,) = sections["Catch against biomass"].figure().panels
    points = [(mark.x[0], mark.y[0]) for mark in panel.keys.values()]
    assert_allclose(points, [(9000, 1000), (4500, 2000), (3000, 3000)])


def test_no_code_name_is_shown_but_the_users_own():
    study = made_up(models=2)
    words = [repr(study), re.sub(r"base64,[^\"]+", "", study._page())]
    assert not CODE_NAMES.search(" ".join(words)) and "my_own" in words[1]
    assert max(map(len, words[0].splitlines())) < 135
    study.summary["own_statistics"] = ["aav"]
    assert "aav" in repr(study)


def test_a_study_of_the_first_release_has_a_page_without_what_it_lacks():
    study = made_up(models=2)
    del (
        study.tables["risk_by_year"],
        study.tables["kobe_matrix"],
        study.arrays["fbar"],
        study.summary["periods"],
    )
    for model in study.summary["operating_models"].values():
        model.pop("kobe", None), model.pop("reference_points", None)
    page = study._page()
    assert "stored without one" in page and "Risk by year" not in page and "Catch against risk" in page


@pytest.mark.validate
def test_a_large_study_has_every_figure_within_the_limit():
    page = made_up(models=40, procedures=30, years=100)._page()
    assert len(page.encode()) < 5e6 and "too large" not in page
    assert "Of 40 operating models, the 6 with most weight" in page


def test_a_tuning_tells_first_what_it_missed():
    summary = made_up().summary | {"analysis": "tune", "converged": False, "procedure": "P1"}
    summary |= {"parameters": {"up": 1.5}, "verification_simulations": 10_000}
    table = {
        "criterion": ["5% quantile of depletion", "risk_highest"],
        "aim": ["at least 0.2", "at most 0.05"],
    }
    table |= {"operating_model": ["pooled", "OM0"], "verified": [0.25, 0.08], "met": ["yes", "no"]}
    tuning = TuningResult(summary, {"verification": table | {"tuning": [0.25, 0.04], "mc_se": [0.01, 0.01]}})
    assert tune_page.findings(tuning) == [
        "With up = 1.5, P1 does not meet its goal on 10,000 fresh simulations.",
        "Chance of being below Blim in the worst year in OM0 is 0.08, and should be at most 0.05.",
        "Spawning biomass in 2045 over unfished has a 5% quantile of 0.25, and meets its aim of at least 0.2.",
    ]
    assert not CODE_NAMES.search(repr(tuning) + tuning._page())
