"""Our models' data in the form that the TMB templates read. Both start from the same values."""

import numpy as np

from jaxassess.kinds.statistical.structure import AT_SPAWNING


def _shared(problem):
    stock = problem.arrays
    biology, indices, (compositions,) = stock.biology, stock.indices, stock.compositions
    cells = int(compositions.bins.counted.sum())
    return {
        "mortality": biology.mortality[0],
        "fecundity": biology.maturity[0] * _weight(biology, 0.5),
        "stock_weight": _weight(biology, 0.0),
        "steepness": stock.recruitment.steepness,
        "sigma_r": stock.recruitment.sigma[0],
        "landings": stock.fleets.catch,
        "fleet_curve": stock.fleets.curve,
        "fbar_ages": np.flatnonzero(stock.fbar_weights),
        "index_log": indices.errors.log_observed,
        "index_series": indices.errors.series,
        "index_year": indices.year,
        "index_curve": np.where(indices.moment == AT_SPAWNING, -1, indices.curve),
        "row_year": compositions.year,
        "row_curve": compositions.curve,
        "row_series": compositions.bins.series,
        "cell_of": np.where(compositions.pooled_bin < cells, compositions.pooled_bin, -1),
        "cell_log": compositions.bins.log_observed[:cells],
        "cell_row": compositions.bins.row[:cells],
        "composition_weight": compositions.bins.weight[0],
    }


def _weight(biology, time):
    return np.asarray(biology.growth.weight(biology.growth.length(biology.ages + time)))


def _working_places(problem, mapped):
    """Where a parameter map's elements are in the working vector (-1 if fixed), and their values."""
    layout = problem.layout
    place = np.full(layout.values.size + 1, -1)
    place[layout.estimated] = np.arange(layout.estimated.size)
    return place[mapped.places], np.where(mapped.places >= 0, layout.values[mapped.places], mapped.constants)


def catch_at_age(problem):
    start, years = problem.feasible_start(problem.compiled()), problem.model.years.size
    (nodes,) = problem.arrays.gear.at_age
    places, values = _working_places(problem, nodes.values)
    data = _shared(problem) | {
        "catch_weight": _weight(problem.arrays.biology, 0.5),
        "node_of": np.where(places >= 0, places - years, values - 2)[nodes.below],
    }
    parameters = {"log_ssb0": start[0], "deviations": start[1:years], "log_selectivity": start[years:]}
    return {"data": data, "parameters": parameters}


def catch_at_length(problem, iterations=11):
    stock, layout = problem.arrays, problem.layout
    biology, (formula,) = stock.biology, stock.gear.at_length
    names = ("rise_midpoint", "rise_slope", "fall_midpoint", "fall_slope")
    places, values = zip(*(_working_places(problem, formula.parameters[name]) for name in names), strict=True)
    midpoints = (biology.length_edges[:-1] + biology.length_edges[1:]) / 2
    ((prior_places, prior),) = problem.inputs().priors
    data = _shared(problem)
    # The template has only the curves at length, which follow the one that is flat over ages.
    data |= {key: np.maximum(data[key] - 1, -1) for key in ("fleet_curve", "index_curve", "row_curve")}
    data |= {
        "midpoints": midpoints,
        "length_weight": biology.growth.weight(midpoints),
        "key": biology.growth.length_key(biology.ages + biology.length_time, biology.length_edges[:-1]),
        "iterations": iterations,
        "start_shares": stock.start.fleet_shares,
        "curve_place": np.column_stack(places),
        "curve_value": np.column_stack(values),
        "is_log": layout.is_log,
        "deviation_place": _working_places(problem, stock.recruitment.deviations)[0][1:],
        "start_place": np.unique(_working_places(problem, stock.start.relative_numbers)[0]),
        "phi_place": _working_places(problem, stock.start.phi)[0],
        "prior_place": np.searchsorted(layout.estimated, np.asarray(prior_places)),
        "prior_log_median": np.log(prior.median),
        "prior_sd": prior.sd,
        "index_in_mass": stock.indices.in_mass,
    }
    start = problem.feasible_start(problem.compiled())
    return {"data": data, "parameters": {"x": start}, "lower": layout.lower, "upper": layout.upper}
