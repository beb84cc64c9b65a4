"""A user's own catch-at-age model, fitted to made-up data. It prints the seconds that the fit takes."""

import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import jaxassess as ja
from jaxassess import Parameter, Problem

YEARS, AGES, MORTALITY = 40, np.arange(1.0, 13), 0.2
WEIGHT = 5 * (1 - np.exp(-0.25 * AGES)) ** 3


def history(p):
    f = jnp.outer(p["effort"], 1 / (1 + jnp.exp(p["slope"] * (p["midpoint"] - AGES))))
    z = f + MORTALITY

    def year(older, now):
        numbers = jnp.append(now[0], older)
        alive = numbers * jnp.exp(-now[1])
        return alive[:-1].at[-1].add(alive[-1]), numbers

    numbers = jax.lax.scan(year, p["first"], (p["recruits"], z))[1]
    return numbers, numbers * f / z * (1 - jnp.exp(-z)), p["q"] * numbers * jnp.exp(-z / 2)


def objective(p, data):
    _, catch, survey = history(p)
    return {
        "catch": -norm.logpdf(data["catch"], jnp.log(catch), p["sd"][0]),
        "survey": -norm.logpdf(data["survey"], jnp.log(survey), p["sd"][1]),
    }


def report(p, data):
    return {"biomass": history(p)[0] @ WEIGHT}


# Any smooth surface will do as data, and making it with JAX would start JAX before the clock.
random = np.random.default_rng(0)
decline = 6 - 0.45 * AGES + random.normal(0, 0.2, (2, YEARS, AGES.size))
data = {"catch": decline[0] - np.log1p(np.exp(4 - AGES)) - 1.5, "survey": decline[1] - 5}
starts = {
    "effort": np.full(YEARS, 0.3),
    "recruits": np.full(YEARS, 300.0),
    "first": np.full(AGES.size - 1, 50.0),
}
starts |= {"slope": 1.0, "midpoint": 3.0, "q": 0.01, "sd": np.full(2, 0.3)}
problem = Problem(
    objective, {name: Parameter(each, log=True) for name, each in starts.items()}, data, report=report
)

if __name__ == "__main__":
    fit, started = ja.fit, time.perf_counter()
    assert fit(problem).converged
    print(time.perf_counter() - started)
