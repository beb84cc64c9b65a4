"""Profile limits against closed forms and SciPy, where the likelihood or the quantity is awkward."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxassess as ja
from jaxassess.inference import profile

P = ja.Parameter
LEVELS = [0.01, 0.999999]


def likelihood(p, data):
    """Independent parts, so that one compilation serves every case."""
    return {
        "normal": (p["a"] ** 2 + p["b"] ** 2 + (p["c"] - 0.3) ** 2) / 2,
        "skewed": jnp.exp(p["s"]) - p["s"],
        "heavy": 0.6 * jnp.log1p(p["t"] ** 2),
        "levelling": -jnp.exp(-(p["w"] ** 2) / 2),
        "curved": p["u"] ** 2 / 2 + (p["v"] - p["u"] ** 2) ** 2 / 0.02,
        "on_bound": (p["k"] + 1) ** 2 / 2,
        "undefined_below_zero": p["r"] - jnp.log(p["r"]),
        "deviations": (p["d"] ** 2).sum() / 2,
    }


def report(p, data):
    a, b, c, s = (p[name] for name in "abcs")
    return {
        "tiny": 1e-30 * c,
        "huge": 1e30 * c,
        "offset": 1e6 + c,
        "steep": jnp.exp(10 * c),
        "saturating": jax.nn.sigmoid(8 * c),
        "square": a**2,
        "cube": a**3,
        "product": a * b,
        "ridge": a + 0.3 * b**2,
        "turning": c**2,
        "distance": a**2 + b**2,
        "cube_through_zero": c**3,
        "wave": jnp.sin(c),
        "two_routes": (s + 1e-4) ** 2,
        "root": jnp.sqrt(c),  # Undefined within the intervals of the others, which it must not spoil.
        "inverse": 1 / c,
        "heavy": 3 * p["t"],
        "heavy_bounded": jnp.arctan(p["t"]),
        "levelling": jnp.exp(p["w"]),
        "curved": 2 * p["v"],
        "on_bound": jnp.exp(p["k"]),
        "log_r": jnp.log(p["r"]),
        "contrast": p["d"][1] - p["d"][2],
        "constant": 0 * a + 2,
    }


@pytest.fixture(scope="module")
def fit():
    parameters = {name: P(0.0) for name in "abcstuvw"} | {
        "k": P(1.0, lower=0.0, upper=3.0),
        "r": P(2.0),
        "d": P(np.zeros(3), lower=[-9.0, -1.0, -1.0], upper=[9.0, 1.0, 1.0], sum_to_zero=True),
    }
    return ja.fit(ja.Problem(likelihood, parameters, report=report, positive=["square", "levelling"]))


def true_limits(level):
    z = stats.norm.ppf((1 + level) / 2)
    rise = z**2 / 2
    c = 0.3 + np.array([-z, z])
    r = -special.lambertw(-np.exp(-1 - rise), [0, -1]).real
    t = np.sqrt(np.expm1(rise / 0.6)) * np.array([-1, 1])
    w = np.sqrt(-2 * np.log1p(-rise)) * np.array([-1, 1]) if rise < 1 else np.full(2, np.nan)
    k = np.array([0, min(np.sqrt(1 + z**2) - 1, 3)])
    # The most of m + h n^2 on a circle of radius z.
    most = lambda h: z if 2 * h * z < 1 else h * z**2 + 1 / (4 * h)  # noqa: E731
    v = np.array([-0.1 * z, 0.1 * most(10)])
    s = (np.log(r) + 1e-4) ** 2
    wave = np.sin(np.clip([-np.pi / 2, np.pi / 2], *c))
    both = np.array([-1, 1])
    return {
        "s": np.log(r),
        "t": t,
        "w": w,
        "v": v,
        "k": k,
        "r": r,
        "d[0]": both * min(z * (2 / 3) ** 0.5, 2),
        "tiny": 1e-30 * c,
        "huge": 1e30 * c,
        "offset": 1e6 + c,
        "steep": np.exp(10 * c),
        "saturating": special.expit(8 * c),
        "square": [0, z**2],
        "cube": both * z**3,
        "product": both * rise,
        "distance": [0, z**2],
        "ridge": [-z, most(0.3)],
        "turning": [max(c[0], 0) ** 2, c[1] ** 2],
        "cube_through_zero": c**3,
        "wave": wave,
        "two_routes": [0, s.max()],
        "inverse": [1 / c[1], 1 / c[0] if c[0] > 0 else np.nan],
        "heavy": 3 * t,
        "heavy_bounded": np.arctan(t),
        "levelling": np.exp(w),
        "curved": 2 * v,
        "on_bound": np.exp(k),
        "log_r": np.log(r),
        "contrast": both * min(z * 2**0.5, 2),
    }


@pytest.mark.parametrize(
    ("name", "level"),
    [(name, level) for name in true_limits(0.5) for level in LEVELS] + [("ridge", 0.95), ("d[0]", 0.95)],
)
def test_limits_have_their_closed_forms(fit, name, level):
    found, (lower, upper) = fit.profile(name, level=level), true_limits(level)[name]
    shift = 1e6 * (name == "offset")
    expected = pytest.approx([lower - shift, upper - shift], rel=2e-5, abs=1e-10 * (lower == 0), nan_ok=True)
    assert [found.lower - shift, found.upper - shift] == expected, found.warnings
    assert found.table.converged.all()


def test_a_limit_that_is_not_a_crossing_says_what_it_is(fit):
    assert fit.profile("cube").warnings == []
    assert fit.profile("wave").warnings[1] == "The interval of wave is cut by its bound: it can go no higher."
    assert fit.profile("w").warnings[0] == "The profile gives w no lower limit."
    with pytest.raises(ja.InputError, match="does not depend on any free parameter"):
        fit.profile("constant")


def test_a_table_holds_the_values_asked_for_and_marks_one_that_cannot_be(fit):
    table = fit.profile("steep", [-1.0, 1e-20, 3.0, 1e30]).table
    assert table.converged.tolist() == [False, True, True, True]
    rise = (np.log(table.value[1:]) / 10 - 0.3) ** 2 / 2
    np.testing.assert_allclose(table.objective[1:] - fit.objective, rise, rtol=1e-6)


def test_a_point_that_did_not_converge_never_becomes_a_limit(fit, monkeypatch):
    def failing_near_the_limit(*arguments, held=profile.Held.solve):
        point = held(*arguments)
        return point._replace(objective=99.0, converged=False) if 1.9 < point.value < 2.0 else point

    monkeypatch.setattr(profile.Held, "solve", failing_near_the_limit)
    found = fit.profile("a")
    assert found.lower == pytest.approx(stats.norm.ppf(0.025))
    assert np.isnan(found.upper)
    assert found.warnings[0].startswith("The upper limit of a is unknown: beyond 1.")


def test_a_parameter_that_overflows_its_partner_gets_no_false_limit(growth):
    assert np.isnan(growth.profile("k", level=0.999999).lower), "a straight line is not ruled out"


@pytest.mark.parametrize("level", [0.95, 0.999999])
def test_a_growth_curve_with_few_data_agrees_with_scipy(growth, level):
    found = growth.profile("at_twenty", level=level)

    def least(length):
        def squares(log_k):
            curve = length * np.expm1(-np.exp(log_k) * AGES) / np.expm1(-np.exp(log_k) * 20)
            return 4 * np.log(((LENGTHS - curve) ** 2).mean()) + 4

        return optimize.minimize_scalar(squares, bounds=(-25, 3), options={"xatol": 1e-10}).fun

    rises = np.array([least(found.lower), least(found.upper)]) - growth.objective
    np.testing.assert_allclose(rises, stats.chi2.ppf(level, 1) / 2, rtol=1e-4)


AGES = np.arange(1.0, 9.0)
LENGTHS = np.array([17.0, 37.0, 43.0, 59.0, 61.0, 74.0, 72.0, 83.0])


@pytest.fixture(scope="module")
def growth():
    def curve(p, ages):
        return -p["linf"] * jnp.expm1(-p["k"] * ages)

    def objective(p, data):
        return jnp.log(p["sd"]) + ((LENGTHS - curve(p, AGES)) / p["sd"]) ** 2 / 2

    parameters = {"linf": P(90.0), "k": P(0.3, log=True), "sd": P(3.0, log=True)}
    return ja.fit(ja.Problem(objective, parameters, report=lambda p, data: {"at_twenty": curve(p, 20.0)}))
