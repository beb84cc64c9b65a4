"""The statistical model with its deviations integrated out, on a stock simulated by plain loops."""

import numpy as np
import pytest

import jaxassess as ja

SIGMA, SELECTIVITY_SD = 0.5, 0.3
MODEL = """
ages = [1, 5]
catch_equation = "baranov"
data = { catch = "catch.csv", catch_at_age = "catch_at_age.csv", indices = "indices.csv" }
biology = { natural_mortality = 0.4, maturity = [0, 0, 1, 1, 1], weight = [1, 2, 3, 4, 5] }
recruitment = { steepness = 1.0, sigma = { start = 0.8 }, random = true }
compositions.ages = { likelihood = "multinomial", sample_size = 1000 }
indices.survey = { units = "numbers", timing = 0.0, sigma = 0.1, selectivity = { form = "flat", ages = [1, 5] } }

[fleets.trawl.selectivity]
form = "fixed"
ages = [1, 5]
values = [0.3, 0.7, 1, 1, 1]
deviations = { ages = [1, 2], sd = { start = 0.5 }, random = true }
"""


@pytest.mark.validate
def test_the_spread_of_recruitment_and_of_selectivity_are_estimated(tmp_path):
    random = np.random.default_rng(2)
    numbers = 1000 * np.exp(-0.4 * np.arange(5)) / [1, 1, 1, 1, 1 - np.exp(-0.4)]
    recruitment, selectivity = random.normal(0, SIGMA, 30), random.normal(0, SELECTIVITY_SD, (30, 2))
    catch, ages, index = ["year,catch"], ["year,age,value"], ["year,value"]
    for step, year in enumerate(range(1990, 2020)):
        f = (0.1 + 0.015 * step) * np.append([0.3, 0.7] * np.exp(selectivity[step]), np.ones(3))
        caught = numbers * f / (f + 0.4) * (1 - np.exp(-f - 0.4))
        catch.append(f"{year},{caught @ np.arange(1, 6)}")
        ages += [
            f"{year},{at + 1},{n}" for at, n in enumerate(random.multinomial(1000, caught / caught.sum()))
        ]
        index.append(f"{year},{numbers.sum() * random.lognormal(0, 0.1)}")
        alive = numbers * np.exp(-f - 0.4)
        numbers = np.array([1000 * np.exp(recruitment[step] - SIGMA**2 / 2), *alive[:3], alive[3:].sum()])
    for name, rows in {"catch.csv": catch, "catch_at_age.csv": ages, "indices.csv": index}.items():
        (tmp_path / name).write_text("\n".join(rows))
    (tmp_path / "model.toml").write_text(MODEL)

    fit = ja.fit(tmp_path / "model.toml")
    assert fit.converged, fit.warnings
    assert (fit.summary["n_parameters"], fit.summary["n_random_effects"]) == (3, 29 + 60)
    found = fit.parameters.estimate
    assert found["recruitment.sigma"] == pytest.approx(np.sqrt(np.mean(recruitment[:-1] ** 2)), rel=0.15)
    spread = np.sqrt(np.mean(selectivity**2))
    assert found["fleets.trawl.selectivity.deviations.sd"] == pytest.approx(spread, rel=0.15)
