"""Against the output of ICES's msy package, to the tolerances that a different seed needs."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain_eqsim import write_eqsim
from support import shared

import jaxassess as ja

pytestmark = pytest.mark.validate


def eqsim_of_peer(folder, name, fbar_ages, **content):
    ja.import_model("stock", shared(f"peers/{name}/stock.csv"), folder / "model", fbar_ages=fbar_ages)
    result = ja.eqsim(write_eqsim(folder, source="model/model.toml", **content))
    runs, curves = result.table("runs").set_index(["run", "point"]), result.table("curves").set_index("curve")
    return result.summary["reference_points"], runs, curves


def test_north_sea_saithe(tmp_path):
    points, runs, curves = eqsim_of_peer(
        tmp_path,
        "eqsim-saithe",
        (3, 6),
        f={"upper": 1.2, "count": 40},
        maximise="catch",
        recruitment={"curves": ["ricker", "segmented"]},
        errors={"f_cv": 0.24, "f_phi": 0.42},
        reference_points={"blim": 106_000, "bpa": 200_000},
    )
    theirs, ours = (
        pd.read_csv(shared("peers/eqsim-saithe/expected/refs.csv"), index_col=0),
        runs.loc["constant_f"],
    )
    ricker = curves.loc["ricker", ["a", "b", "sd", "log_likelihood"]]
    assert_allclose(ricker.astype(float), [1.443935, 3.743708e-06, 0.5207246, -33.72180], rtol=1e-5)
    # Their search stopped below the lowest spawning biomass, where the likelihood is flat.
    assert -31.19974 < curves.log_likelihood["segmented"] < -31.19
    assert curves.a["segmented"] * curves.b["segmented"] == pytest.approx(1.212853 * 106215, rel=0.002)
    assert curves.share["ricker"] == pytest.approx(0.127, abs=0.04)
    assert_allclose(
        [points[name] for name in ("fmsy", "fmsy_lower", "fmsy_upper")], [0.3075, 0.193, 0.4101], atol=0.031
    )
    assert_allclose(ours.f[["f05", "f10", "f50"]], theirs.loc["catF", ["F05", "F10", "F50"]], atol=0.015)
    assert_allclose(ours.loc["peak", ["catch", "ssb"]], theirs.medianMSY[["catch", "catB"]], rtol=0.02)


def test_north_sea_turbot(tmp_path):
    points, runs, curves = eqsim_of_peer(
        tmp_path,
        "eqsim-turbot",
        (2, 6),
        populations=1001,
        f={"upper": 1.0, "count": 101},
        recruitment={"curves": ["ricker", "segmented"], "autocorrelation": False},
        biology={"years": [2012, 2016]},
        selectivity={"years": [2012, 2016]},
        errors={"ssb_cv": 0.212},
        rules={"sigma_ssb": 0.212, "sigma_f": 0.212},
    )
    theirs = pd.read_csv(shared("peers/eqsim-turbot/expected/reference_points.csv")).iloc[0]
    assert_allclose([points["blim"], points["bpa"]], [theirs.Blim, theirs.Bpa], rtol=1e-9)
    assert_allclose(
        curves.loc["ricker", ["a", "b", "sd"]].astype(float), [1.991734, 1.427401e-04, 0.2881188], rtol=1e-5
    )
    assert_allclose(
        curves.loc["segmented_at_blim", ["a", "sd"]].astype(float), [1.537397, 0.2739983], rtol=1e-5
    )
    found = [
        points["flim"],
        points["fpa"],
        runs.f["no_error", "f05"],
        points["f05"],
        runs.f["constant_f", "f50"],
    ]
    assert_allclose(found, [0.6063, 0.43, 0.5616, 0.4725, 0.5686], atol=0.01)
    assert_allclose(
        [points[name] for name in ("fmsy", "fmsy_lower", "fmsy_upper")], [0.3614, 0.2543, 0.4815], atol=0.02
    )
    assert points["msy_btrigger"] == pytest.approx(theirs.MSYBtrigger, rel=0.03)
    assert points["fp05"] == pytest.approx(0.7796, abs=0.03)
    assert runs.landings["constant_f", "peak"] == pytest.approx(2826.8, rel=0.02)
    # Fmsy's Monte Carlo error moves MSY Btrigger by 1%, and that moves Fp05. From their Fmsy both are closer.
    points = ja.eqsim(tmp_path / "eqsim.toml", seed=2, set={"reference_points.fmsy": 0.3614}).summary[
        "reference_points"
    ]
    assert points["msy_btrigger"] == pytest.approx(theirs.MSYBtrigger, rel=0.02)
    assert points["fp05"] == pytest.approx(0.7796, abs=0.03)
