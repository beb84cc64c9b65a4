"""Whether estimates are revised in one direction as years of data are added."""

import numpy as np

from jaxassess.analyses.diagnostic.case import Case, Finding, by_column, status, too_few
from jaxassess.analyses.diagnostic.peeling import Peel, failures_of, peels_of, series_of
from jaxassess.analyses.diagnostic.skill import mohns_rho
from jaxassess.errors import counted
from jaxassess.kinds.records import INTERVAL_COLUMNS

RHO_RANGE = (-0.15, 0.20)
LEAST_PEELS = 5
"""The rule of thumb is for so many."""
LEAST_FOR_CONCERN = 3


def run(case: Case) -> Finding:
    peels, years, full = peels_of(case), case.fit.array("year"), series_of(case.fit)
    good = [peel for peel in peels if not peel.fault]
    rho, lasts = {}, [peel.last for peel in good]
    for name, values in full.items():
        peeled = np.array([peel.series[name][0, peel.last] for peel in good])
        rho[name] = mohns_rho(peeled, values[0, lasts])
    rows = [
        (years.size - 1 - peel.last, year, name, *values[:, place], status(peel.fault))
        for peel in [Peel(years.size - 1, "", full), *peels]
        for name, values in (peel.series or {"ssb": np.full((4, peel.last + 1), np.nan)}).items()
        for place, year in enumerate(years[: peel.last + 1])
    ]
    low, high = RHO_RANGE
    passed = bool(low <= rho["ssb"] <= high)
    verdict = f"Mohn's rho for spawning biomass is {rho['ssb']:.3f} over {counted(len(good), 'peel')}"
    if not good:
        verdict = "There is no Mohn's rho."
    elif passed:
        verdict += f", within the usual limits of {low} to {high}."
    else:
        verdict += f", outside {low} to {high}: later data revise it {'down' if rho['ssb'] > 0 else 'up'}."
    tables = {"retro": by_column(("peel", "year", "quantity", *INTERVAL_COLUMNS, "status"), rows)}
    passed |= len(good) < LEAST_FOR_CONCERN
    few = too_few(len(good), LEAST_PEELS, "peel", "peels")
    return Finding(
        passed, verdict, tables, {"mohns_rho": rho}, len(peels), failures_of(case, peels), too_few=few
    )
