"""Fit one problem to many data sets."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxassess.analyses.result import Result, ignore
from jaxassess.errors import InputError, counted, listed
from jaxassess.inference.estimate import Estimate, require_reported
from jaxassess.inference.intervals import Interval
from jaxassess.inference.many import Job, fit_each
from jaxassess.inference.parameters import element_names
from jaxassess.inference.problem import Problem
from jaxassess.io.result_tables import long_table
from jaxassess.io.results import new_summary
from jaxassess.runtime import on_device

if TYPE_CHECKING:
    import pandas as pd

MAX_DATA_SETS = 100_000


class ManyFits(Result):
    """Fits with a row for each data set, counted from 0. One that failed has NaN for its errors."""

    @property
    def status(self) -> "pd.DataFrame":
        """`status` (converged or failed), `objective`, `max_gradient` and `warnings`."""
        return self.table("status").set_index("data_set")

    @property
    def estimates(self) -> "pd.DataFrame":
        """A column for each estimated parameter and each reported quantity."""
        return self._wide("estimate")

    @property
    def se(self) -> "pd.DataFrame":
        """The standard errors of `estimates`."""
        return self._wide("se")

    def _wide(self, column: str) -> "pd.DataFrame":
        import pandas as pd

        table, rows = self.tables["estimates"], self.status.index
        values = table[column].reshape(len(rows), -1)
        return pd.DataFrame(values, rows, table["name"][: values.shape[1]])

    def headline(self) -> str:
        status = self.tables["status"]["status"]
        return (
            f"{self.summary['title']}: {status.count('converged')} of {counted(len(status), 'fit')} converged"
        )

    def overview(self) -> dict[str, list[Any]]:
        good = self.status["status"] == "converged"
        estimates = self.estimates[good]
        columns = {"mean": estimates.mean(), "sd": estimates.std(), "mean se": self.se[good].mean()}
        return {"quantity": list(estimates)} | {name: each.tolist() for name, each in columns.items()}

    def save(self, folder: str | Path, *, report: bool = False) -> Path:
        """Write `status.csv` and `estimates.csv`."""
        if report:
            raise InputError("fit_many has no report. Save it without one.")
        return super().save(folder, report=False)


def fit_many(
    problem: Problem,
    datasets: Iterable[Any],
    *,
    device: str = "cpu",
    progress: Callable[[str], None] = ignore,
) -> ManyFits:
    """Fit a `Problem` to each of many data sets of one shape, as `fit` would, with one compilation.

    Args:
        datasets: each in the form of the problem's `data`. Only the values in their arrays may differ.
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"fit_many takes a Problem, not a {type(problem).__name__}. To refit a model file to simulated data, "
            'use diagnose(fit, only="selftest").'
        )
    problem, arrays = _alike(problem, datasets)
    statuses, intervals = [], []
    with on_device(device):
        progress("Compiling")
        for found in fit_each(problem, [Job(each) for each in arrays]):
            require_reported(problem, derived := found.curvature.outputs.derived)
            parts = [np.reshape(found.derived(name), (4, values.size)) for name, values in derived.items()]
            intervals.append(np.hstack([np.array(found.parameters()), *parts]))
            statuses.append(_status(found))
            progress(f"Fitted {len(statuses)} of {len(arrays)}")
        summary = new_summary("fit_many", problem.title)
    names = problem.layout.estimated_names
    for name, values in derived.items():
        names += element_names(f"derived_{name}" if name in problem.parameters else name, values.shape)
    numbers = np.arange(len(arrays))
    status = {"data_set": numbers} | {key: [each[key] for each in statuses] for key in statuses[0]}
    columns = dict(zip(Interval._fields, np.stack(intervals, axis=1), strict=True))
    failed = [number for number, each in enumerate(statuses) if each["status"] == "failed"]
    noted = [
        number for number, each in enumerate(statuses) if each["warnings"] and each["status"] != "failed"
    ]
    summary["converged"] = not failed
    for which, what in ((failed, "failed"), (noted, "converged with a warning")):
        if which:
            first = f"Data set {which[0]}: {statuses[which[0]]['warnings']}"
            summary["warnings"].append(f"{counted(len(which), 'fit')} {what} ({listed(which)}). {first}")
    estimates = long_table({"data_set": numbers, "name": names}, **columns)
    return ManyFits(summary, {"status": status, "estimates": estimates})


def _status(found: Estimate) -> dict[str, Any]:
    return {
        "status": "converged" if found.converged else "failed",
        "objective": found.curvature.objective,
        "max_gradient": found.convergence.max_gradient,
        "warnings": " ".join(found.convergence.warnings),
    }


def _alike(problem: Problem, datasets: Iterable[Any]) -> tuple[Problem, list[Any]]:
    """The problem with the first data set, and the arrays of each, with one type for each array."""
    if (
        isinstance(datasets, Mapping | str)
        or hasattr(datasets, "columns")
        or not isinstance(datasets, Iterable)
    ):
        raise InputError("datasets must be a list, each of whose items is like the problem's data.")
    given = list(islice(datasets, MAX_DATA_SETS + 1))
    if not 0 < len(given) <= MAX_DATA_SETS:
        raise InputError(f"datasets must hold from 1 to {MAX_DATA_SETS:,} data sets.")
    first, arrays = problem.with_data(given[0]), []
    wanted = _described(first.data)
    for number, data in enumerate(given):
        other = first.with_data(data)
        own = _described(other.data)
        if own != wanted or other.programs is not first.programs:
            key = next((key for key in wanted | own if own.get(key) != wanted.get(key)), "")
            raise InputError(
                f"Data set {number}: data{key} is {own.get(key, 'absent')}, and in the first it is "
                f"{wanted.get(key, 'absent')}. Only the values in arrays may differ: pad to one shape, and "
                "give a number that varies as np.array(number)."
            )
        arrays.append(other.arrays)
    # Whole numbers in one data set and fractions in another must not need two programs.
    types = jax.tree.map(lambda *each: np.result_type(*{one.dtype for one in each}), *arrays)
    return first, [jax.tree.map(lambda one, kind: one.astype(kind), each, types) for each in arrays]


def _described(data: Any) -> dict[str, str]:
    return {
        jax.tree_util.keystr(path): f"of shape {leaf.shape}" if isinstance(leaf, np.ndarray) else repr(leaf)
        for path, leaf in jax.tree_util.tree_leaves_with_path(data)
    }
