"""A fit in the files that ADMB writes, laid out as its version 13 lays them out."""

from collections.abc import Sequence

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import listed
from jaxassess.formats.admb_par import MAX_CORRELATED, admb_name
from jaxassess.inference.constraints import Vector
from jaxassess.inference.estimate import Estimate
from jaxassess.inference.parameters import Layout
from jaxassess.inference.problem import BaseProblem

# An exact zero sum has no variance, and so no Hessian. Its mean gets this share of its least variance.
_SLACK = 1e-6
_ESTIMATES_FOLLOW = -987


def files_of(
    fit: Estimate, draws: Float[Array, "draw parameter"] | None, name: str
) -> tuple[dict[str, bytes], list[str]]:
    """The files of a converged fit's errors by name, and warnings. `draws` are of the working vector."""
    layout, at_bound = fit.problem.layout, fit.convergence.at_bound
    files = {}
    assert fit.convergence.factor is not None
    fixed, natural = ~layout.is_random, layout.to_natural(fit.x)
    scale = np.where(at_bound, 0.0, np.where(layout.is_log, natural, 1.0))
    covariance = _invertible(fit.convergence.factor, layout, at_bound)[np.ix_(fixed, fixed)]
    se = np.sqrt(np.diag(covariance))
    hessian = np.linalg.inv(covariance / np.outer(se, se)) / np.outer(se, se)
    count, scales = _integer(fixed.sum()), _integer(0) + _reals(scale[fixed])
    estimates = _integer(_ESTIMATES_FOLLOW) + _reals(natural[fixed])
    files["admodel.hes"] = count + _reals((hessian + hessian.T) / 2) + scales + estimates
    files["admodel.cov"] = count + _reals(covariance) + scales
    if draws is not None:
        files[f"{name}.psv"] = count + _reals(layout.to_natural(draws)[:, fixed])

    order = np.argsort(layout.is_random, kind="stable")
    labels = _labels(layout)[layout.estimated[order]].tolist()
    values, factors = [natural[order]], [(fit.convergence.factor * scale[:, None])[order]]
    for quantity, array in fit.curvature.outputs.derived.items():
        labels += [admb_name(f"derived_{quantity}" if quantity in layout.shapes else quantity)] * array.size
        values.append(array.ravel())
        factors.append(fit.sensitivities(quantity).reshape(array.size, factors[0].shape[1]))
    factor = np.vstack(factors)
    heading, rows = _table(labels, np.concatenate(values), np.linalg.norm(factor, axis=1))
    files[f"{name}.std"] = _text([heading, *rows])
    warnings = []
    if len(rows) <= MAX_CORRELATED:
        log_determinant = -np.linalg.slogdet(covariance)[1] - 2 * np.log(scale[fixed & ~at_bound]).sum()
        files[f"{name}.cor"] = _cor(heading, rows, factor, log_determinant)
    else:
        warnings.append(
            f"No .cor is written: it would have {len(rows):,} rows, and the limit is {MAX_CORRELATED:,}."
        )
    if at_bound.any():
        names = listed(np.array(layout.estimated_names)[at_bound])
        warnings.append(
            f"ADMB's files cannot leave an error blank, so it is 0 for what is at a bound: {names}."
        )
    return files, warnings


def _labels(layout: Layout) -> np.ndarray:
    """Each element's name. An array that is partly fixed is numbered, as an `init_number_vector` is."""
    labels, is_estimated = [], np.isin(np.arange(layout.values.size), layout.estimated)
    for name, where in layout.slices.items():
        own = is_estimated[where]
        is_mixed = own.any() and not own.all()
        labels += [admb_name(name) + f"[{place + 1}]" * bool(is_mixed) for place in range(own.size)]
    return np.array(labels)


def par_bytes(problem: BaseProblem, x: Vector, objective: float, max_gradient: float) -> bytes:
    layout = problem.layout
    values, labels = layout.all_values(x), _labels(layout)
    lines = [
        f"# Number of parameters = {(~layout.is_random).sum()} Objective function value = "
        f"{objective:#.15g}  Maximum gradient component = {max_gradient:#.15g}"
    ]
    for name in sorted(layout.slices, key=lambda name: bool(problem.parameters[name].random)):
        own, headings, shape = values[layout.slices[name]], labels[layout.slices[name]], layout.shapes[name]
        if not shape or len(set(headings)) > 1:
            lines += [
                f"# {heading}:\n{value!r}" for heading, value in zip(headings, own.tolist(), strict=True)
            ]
        elif own.size:
            rows = own.reshape(-1, shape[-1]).tolist()
            lines += [f"# {headings[0]}:", *("".join(f" {value!r}" for value in row) for row in rows)]
    return _text(lines)


def _invertible(
    factor: Float[Array, "parameter error"], layout: Layout, at_bound: np.ndarray
) -> Float[Array, "parameter parameter"]:
    """The working vector's covariance. What is at a bound gets a variance of 1, which its scale of 0 removes."""
    covariance = factor @ factor.T + np.diag(1.0 * at_bound)
    for group in set(layout.zero_sum_group.tolist()) - {-1}:
        members = (layout.zero_sum_group == group) & ~at_bound
        least = np.diag(covariance)[members].min(initial=np.inf) if members.sum() > 1 else 1e-12
        covariance[np.ix_(members, members)] += _SLACK * least
    return covariance


def _table(labels: Sequence[str], values: np.ndarray, errors: np.ndarray) -> tuple[str, list[str]]:
    width = max(5, *map(len, labels))
    rows = [
        f" {index:5d}   {label:<{width}} {value:11.4e} {se:10.4e}"
        for index, (label, value, se) in enumerate(zip(labels, values, errors, strict=True), 1)
    ]
    return f" index   {'name':<{width}}  value      std.dev", rows


def _cor(
    heading: str, rows: Sequence[str], factor: Float[Array, "row error"], log_determinant: float
) -> bytes:
    se = np.linalg.norm(factor, axis=1, keepdims=True)
    unit = factor / np.where(se > 0, se, 1.0)
    correlation = unit @ unit.T
    columns = "".join(f" {index:4d}   " for index in range(1, len(rows) + 1))
    lines = [
        f" The logarithm of the determinant of the hessian = {log_determinant:g}",
        f"{heading.replace('name', 'name ')}   {columns}",
    ]
    for place, row in enumerate(rows):
        lines.append(f"{row} " + "".join(f" {each:7.4f}" for each in correlation[place, : place + 1]))
    return _text(lines)


def _text(lines: Sequence[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _integer(value: int) -> bytes:
    return np.array(value, dtype="<i4").tobytes()


def _reals(values: np.ndarray) -> bytes:
    return np.asarray(values, dtype="<f8").tobytes()
