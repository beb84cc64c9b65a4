"""The reports' figures. Each function takes a result and returns a matplotlib `Figure`.

| Result of | Figures |
|---|---|
| `fit`: the stock | `timeseries`, `stock_recruit`, `f_at_age`, `stated_kobe` |
| `fit`: its data | `data_coverage`, `catches`, `catches_by_fleet`, `cohorts`, `catch_curves`, `survey_consistency` |
| `fit`: biology | `biology`, `biology_by_year`, `length_at_age`, `selectivity`, `selectivity_by_year`, `catchability` |
| `fit`: how it fits | `index_*`, `composition_*`, `compositions_by_year`, `discard_fits` |
| `fit`, XSA | `xsa_survivors` |
| `fit`, state-space | `catch_fits`, `one_step_*`, `process_errors` |
| `diagnose` | `retro`, `jitter`, `profile`, `hindcast`, `selftest`, `influence`, `leave_one_out` |
| `reweight` | `reweight_*` |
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
from jaxassess.kinds.state_space.report import (
    catch_fits,
    one_step_quantiles,
    one_step_residuals,
    process_errors,
)
from jaxassess.report.biology_figures import (
    biology,
    biology_by_year,
    catchability,
    f_at_age,
    length_at_age,
    selectivity,
    selectivity_by_year,
)
from jaxassess.report.composition_figures import (
    composition_fits,
    composition_means,
    composition_residuals,
    compositions_by_year,
)
from jaxassess.report.data_figures import catches_by_fleet, discard_fits, index_fits, index_residuals
from jaxassess.report.diagnose_figures import (
    hindcast,
    influence,
    jitter,
    leave_one_out,
    profile,
    retro,
    selftest,
)
from jaxassess.report.drawing.to_matplotlib import as_figure as _as_figure
from jaxassess.report.eqsim_page import eqsim_equilibrium, eqsim_recruitment
from jaxassess.report.farm_page import farm_catch, farm_excess, farm_growth, farm_ranking, farm_stages
from jaxassess.report.forecast_page import advice_sensitivities, catch_options, standard_plots
from jaxassess.report.input_figures import catch_curves, cohorts, data_coverage, survey_consistency
from jaxassess.report.kobe_figures import stated_kobe
from jaxassess.report.performance_figures import performance, trade_offs
from jaxassess.report.project_page import scenario_catches, scenario_regions, scenario_status
from jaxassess.report.projection_figures import envelopes, procedures, risk_by_year, worms
from jaxassess.report.reweight_page import reweight_iterations, reweight_means, reweight_stock
from jaxassess.report.sample_page import posterior_marginals, posterior_timeseries, posterior_traces
from jaxassess.report.stock_figures import catches, stock_recruit, timeseries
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
