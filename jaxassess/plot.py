"""The reports' figures. Each function takes a result and returns a matplotlib `Figure`.

| Result of | Figures |
|---|---|
| `fit` | `timeseries`, `stock_recruit`, `catches`, `index_*`, `composition_*`, `selectivity` |
| `fit`, with lengths | `length_at_age` |
| `fit`, XSA | `xsa_survivors` |
| `fit`, state-space | `catch_fits`, `f_at_age`, `one_step_residuals` |
| `fit`, a stock from tables | `tables_at_age` |
| `diagnose` | `retro`, `jitter`, `profile`, `hindcast`, `selftest`, `influence` |
| `sample` | `posterior_*` |
| `reference_points` | `yield_curve`, `kobe`, `per_recruit`, `depletion`, `exploitable_biomass`, `segmented_curve` |
| `forecast`, `advise` | `standard_plots`, `catch_options`, `advice_sensitivities` |
| `eqsim` | `eqsim_recruitment`, `eqsim_equilibrium` |
| `project` | `scenario_*` |
| `mse` | `envelopes`, `worms`, `procedures`, `performance`, `risk_by_year`, `trade_offs` |
| `tune` | `frontier` |
| `farm` | `farm_*` |
"""
# ruff: noqa: F401

from jaxassess.kinds.cohort.xsa_report import xsa_survivors
from jaxassess.kinds.state_space.report import catch_fits, f_at_age, one_step_residuals
from jaxassess.kinds.stock.report import tables_at_age
from jaxassess.report.data_figures import (
    composition_fits,
    composition_residuals,
    index_fits,
    index_residuals,
    length_at_age,
    selectivity,
)
from jaxassess.report.diagnose_page import hindcast, influence, jitter, profile, retro, selftest
from jaxassess.report.eqsim_page import eqsim_equilibrium, eqsim_recruitment
from jaxassess.report.farm_page import farm_catch, farm_excess, farm_growth, farm_ranking, farm_stages
from jaxassess.report.forecast_page import advice_sensitivities, catch_options, standard_plots
from jaxassess.report.mse_page import envelopes, performance, procedures, risk_by_year, trade_offs, worms
from jaxassess.report.project_page import scenario_catches, scenario_regions, scenario_status
from jaxassess.report.sample_page import posterior_marginals, posterior_timeseries, posterior_traces
from jaxassess.report.stock_figures import catches, stock_recruit, timeseries
from jaxassess.report.to_matplotlib import as_figure as _as_figure
from jaxassess.report.tune_page import frontier
from jaxassess.report.yield_page import (
    depletion,
    exploitable_biomass,
    kobe,
    per_recruit,
    segmented_curve,
    yield_curve,
)

__all__ = [name for name in dir() if not name.startswith("_")]
globals().update({name: _as_figure(globals()[name]) for name in __all__})
