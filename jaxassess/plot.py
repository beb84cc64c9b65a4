"""The reports' figures. Each function takes a result and returns a matplotlib `Figure`."""

from jaxassess.report.data_figures import (
    composition_fits,
    composition_residuals,
    index_fits,
    index_residuals,
    length_at_age,
    selectivity,
)
from jaxassess.report.stock_figures import catches, stock_recruit, timeseries
from jaxassess.report.study_figures import envelopes, frontier, performance, procedures, trade_offs, worms

__all__ = [
    "catches",
    "composition_fits",
    "composition_residuals",
    "envelopes",
    "frontier",
    "index_fits",
    "index_residuals",
    "length_at_age",
    "performance",
    "procedures",
    "selectivity",
    "stock_recruit",
    "timeseries",
    "trade_offs",
    "worms",
]
