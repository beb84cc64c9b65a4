"""ADMB's own examples, written as problems, against the results that ADMB stored."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import shared

import jaxassess as ja


def numbers(path, count):
    words = [
        word for line in path.read_text("latin-1").splitlines() for word in line.partition("#")[0].split()
    ]
    return np.array(words[:count], dtype=float)


def ours(table, stored, first=1):
    """Our rows for ADMB's, which count from `first`."""
    names = [
        name if name in table.index else f"{name}[{index - first}]"
        for name, index in zip(stored["name"], stored["index"], strict=True)
    ]
    return table.loc[names]


def test_simple():
    y, x = numbers(shared("peers/admb-simple/SIMPLE.DAT"), 21)[1:].reshape(2, 10)

    def nll(p, data):
        return 5 * jnp.log(((p["a"] * data["x"] + p["b"] - data["y"]) ** 2).sum())

    fit = ja.fit(ja.Problem(nll, {"a": ja.Parameter(0.0), "b": ja.Parameter(0.0)}, {"x": x, "y": y}))
    assert fit.converged
    assert fit.objective == pytest.approx(14.9642, abs=5e-5)
    np.testing.assert_allclose(fit.parameters["estimate"], [1.90909, 4.07818], atol=5e-6)
    np.testing.assert_allclose(fit.parameters["se"], [0.15547, 0.70394], rtol=1e-4)
    assert fit.correlation.loc["a", "b"] == pytest.approx(-0.7730, abs=5e-5)


def catage_model(p, data):
    log_selectivity = jnp.append(p["log_sel_coff"], p["log_sel_coff"][-1])
    f = data["effort"][:, None] * jnp.exp(p["log_q"] + log_selectivity[None] + p["effort_devs"][:, None])
    z = f + 0.3
    relative = jnp.exp(p["log_popscale"] + p["log_relpop"])

    def year(older, now):
        numbers = jnp.append(now[0], older)
        return (numbers * jnp.exp(-now[1]))[:-1], numbers

    survivors, n = jax.lax.scan(year, relative[12:], (relative[:12], z))
    return f, n, n * f / z * (1 - jnp.exp(-z)), survivors


def catage_objective(p, data):
    f, _, catch, _ = catage_model(p, data)
    misfit = ((catch - data["catch"]) ** 2 / (0.01 + catch)).sum()
    return {
        "catch": 48 * jnp.log(misfit + 0.1 * (p["effort_devs"] ** 2).sum()),
        "recruits": 0.01 * p["log_relpop"] ** 2,
        "mean_f": 0.001 * jnp.log(f.mean() / 0.2) ** 2,
    }


def catage_early(p, data):
    return 1000 * jnp.log(catage_model(p, data)[0].mean() / 0.2) ** 2


def catage_report(p, data):
    f, n, _, survivors = catage_model(p, data)
    biomass = survivors @ jnp.sqrt(jnp.arange(1, 7) / 6)
    return {"avg_F": f.mean(), "predicted_N": survivors, "ratio_N": survivors / n[0, 1:], "pred_B": biomass}


def test_catage():
    folder = shared("peers/admb-catage")
    values = numbers(folder / "catage.dat", 98)[2:]

    def deviations(size, bound, phase):
        return ja.Parameter(np.zeros(size), lower=-bound, upper=bound, phase=phase, sum_to_zero=True)

    parameters = {
        "log_q": ja.Parameter(-1.0),
        "log_popscale": ja.Parameter(5.0),
        "log_sel_coff": deviations(6, 15, 2),
        "log_relpop": deviations(18, 15, 2),
        "effort_devs": deviations(12, 5, 3),
    }
    data = {"catch": values[:84].reshape(12, 7), "effort": values[84:]}
    fit = ja.fit(
        ja.Problem(catage_objective, parameters, data, report=catage_report, early_penalty=catage_early)
    )
    assert fit.converged
    assert fit.summary["n_parameters"] == 35
    assert fit.objective == pytest.approx(330.404, abs=5e-4)
    stored = pd.read_csv(folder / "expected/parameters.csv")
    np.testing.assert_allclose(ours(fit.parameters, stored)["estimate"], stored["estimate"], atol=1e-5)
    np.testing.assert_allclose(ours(fit.parameters, stored)["se"], stored["sd"], rtol=0.01)
    stored = pd.read_csv(folder / "expected/derived.csv")
    np.testing.assert_allclose(ours(fit.quantities, stored, 2)["estimate"], stored["estimate"], rtol=1e-4)
    np.testing.assert_allclose(ours(fit.quantities, stored, 2)["se"], stored["sd"], rtol=0.01)


def pella_objective(p, data):
    f = p["q"] * data["effort"] * jnp.exp(p["effort_devs"])
    start = jnp.exp(p["log_binit"])
    k = start / p["beta"] * jnp.exp(jnp.cumsum(jnp.append(0.0, p["k_devs"])))

    def year(biomass, now):
        f, k, catch = *now, 0.0
        for _ in range(2):
            biomass *= (1 + p["r"] / 2) / (1 + (p["r"] * (biomass / k) ** (p["m"] - 1) + f) / 2)
            catch += f / 2 * biomass
        return biomass, catch

    misfit = (jnp.log(data["catch"] / jax.lax.scan(year, start, (f, k))[1]) ** 2).sum()
    total = misfit + 0.1 * (p["effort_devs"] ** 2).sum() + 10 * (p["k_devs"] ** 2).sum()
    return 83.5 * jnp.log(total) + 2 * jnp.log(p["m"] - 1) ** 2


def test_pella_tomlinson():
    folder = shared("peers/admb-pella")
    _, catch, cpue = numbers(folder / "pella-t.dat", 169)[1:].reshape(56, 3).T
    effort = catch / cpue / (catch / cpue).mean()
    parameters = {
        "beta": ja.Parameter(1.0, lower=0, upper=5),
        "q": ja.Parameter(0.5, lower=0, upper=1),
        "r": ja.Parameter(1.0, lower=0, upper=5, phase=2),
        "log_binit": ja.Parameter(np.log(catch[0] / (0.5 * effort[0])), phase=2),
        "effort_devs": ja.Parameter(np.zeros(56), lower=-5, upper=5, phase=3, sum_to_zero=True),
        "m": ja.Parameter(2.0, lower=1, upper=10, phase=4),
        "k_devs": ja.Parameter(np.zeros(55), lower=-5, upper=5, phase=4),
    }
    fit = ja.fit(ja.Problem(pella_objective, parameters, {"catch": catch, "effort": effort}))
    assert fit.converged
    assert fit.objective == pytest.approx(-218.033, abs=5e-4)
    stored = pd.read_csv(folder / "expected/parameters.csv")
    stored.loc[stored["name"] == "k_devs", "index"] -= (
        stored.loc[stored["name"] == "k_devs", "index"].min() - 1
    )
    np.testing.assert_allclose(ours(fit.parameters, stored)["estimate"], stored["estimate"], atol=1e-6)
