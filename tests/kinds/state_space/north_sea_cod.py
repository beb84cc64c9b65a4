"""The cod model with its tables, made from SAM's Lowestoft files. The benchmark uses it too."""

import shutil
from pathlib import Path

import numpy as np

from jaxassess.formats.lowestoft_files import read_stock


def write_cod(source, folder, repeats=1):
    """The model file's path. With `repeats`, the years come round that many times."""
    stock = read_stock(Path(source))
    span = stock.quantities["maturity"].years.size

    def rows(table, *names):
        return [
            ",".join(map(str, [table.years[year] + lap * span, *names, table.ages[age], value]))
            for lap in range(repeats)
            for (year, age), value in np.ndenumerate(table.values)
            if np.isfinite(value)
        ]

    for name, table in stock.quantities.items():
        Path(folder, f"{name}.csv").write_text("\n".join(["year,age,value", *rows(table)]))
    surveys = [row for survey in stock.surveys for row in rows(survey, survey.name)]
    Path(folder, "index_at_age.csv").write_text("\n".join(["year,index,age,value", *surveys]))
    return Path(shutil.copy(Path(__file__).with_name("north-sea-cod.toml"), folder))
