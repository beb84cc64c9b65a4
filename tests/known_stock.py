"""A stock from a plain forward loop, with catches and a survey that have no error."""

import numpy as np
import pandas as pd

MODEL = """
ages = [1, 6]
data = { catch_at_age = "catch.csv", index_at_age = "survey.csv" }
biology = { natural_mortality = 0.2, maturity = [0, 0.5, 1, 1, 1, 1], weight = [1, 2, 3, 4, 5, 6] }
indices.survey = { by_age = [1, 5], timing = [0.25, 0.75] }
"""


def known_stock(folder, ratio=1.0, pope=False):
    """Write the files for 2000-2019. Gives the model file, numbers (to 2020) and F."""
    random = np.random.default_rng(1)
    f = random.uniform(0.3, 0.9, (20, 1)) * np.array([0.1, 0.5, 0.9, 1, 1, ratio])
    z, numbers = f + 0.2, np.zeros((21, 6))
    numbers[0], numbers[:, 0] = 1000 * 0.5 ** np.arange(6), random.lognormal(7, 0.6, 21)
    for year in range(20):
        alive = numbers[year] * np.exp(-z[year])
        numbers[year + 1, 1:] = alive[:-1]
        numbers[year + 1, -1] += alive[-1]
    catch = numbers[:-1] * (np.exp(-0.1) * (1 - np.exp(-f)) if pope else f / z * (1 - np.exp(-z)))
    survey = (
        numbers[:-1] * (np.exp(-0.25 * z) - np.exp(-0.75 * z)) / (0.5 * z) * [0.1, 0.2, 0.3, 0.4, 0.4, 0.4]
    )
    for name, values in {"catch": catch, "survey": survey}.items():
        pd.DataFrame(values, pd.RangeIndex(2000, 2020, name="year"), range(1, 7)).to_csv(
            folder / f"{name}.csv"
        )
    (folder / "model.toml").write_text(MODEL)
    return folder / "model.toml", numbers, f
