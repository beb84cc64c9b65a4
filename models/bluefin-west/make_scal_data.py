"""Write the simulated_*.csv tables of scal-simulated.toml: python make_scal_data.py"""

from io import BytesIO
from pathlib import Path

import pandas as pd

import jaxassess as ja

HERE = Path(__file__).parent
simulated = ja.simulate(HERE / "scal-truth.toml", parameters=ja.fit(HERE / "scaa.toml"), seed=1)
print(simulated)
for name in ("indices", "catch_at_length", "index_at_length", "index_at_age"):
    table = pd.read_csv(BytesIO(simulated.files[f"{name}.csv"]))
    if "length" in table:
        table = table.pivot(index=list(table)[:2], columns="length", values="value").rename(columns=int)
    table.to_csv(HERE / f"simulated_{name}.csv", index="length" in name, float_format="%.4g")
