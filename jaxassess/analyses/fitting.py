"""Fit a model, and work with the result."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.analyses.result import Result, ignore
from jaxassess.errors import InputError
from jaxassess.io.code import changed_code
from jaxassess.io.results import read_record
from jaxassess.kinds.contract import Model, load_model
from jaxassess.population.history import DIMENSIONS, History
from jaxassess.runtime import on_device, one_blas_thread

if TYPE_CHECKING:
    import pandas as pd

    from jaxassess.inference.problem import BaseProblem, Problem


@dataclass(frozen=True)
class Profile:
    """A likelihood profile. A limit is NaN where the profile does not rise enough to give one."""

    name: str
    estimate: float
    lower: float
    upper: float
    level: float
    table: "pd.DataFrame"
    """`value`, `objective`, `converged` and each component, for every point."""
    warnings: list[str]


class Fit(Result):
    """A fitted model. Unless it `converged`, every standard error and interval is NaN."""

    @property
    def objective(self) -> float:
        return float(np.float64(self.summary["objective"]))

    @property
    def components(self) -> dict[str, float]:
        return {name: float(np.float64(value)) for name, value in self.summary["components"].items()}

    @property
    def max_gradient(self) -> float:
        return float(np.float64(self.summary["max_gradient"]))

    @property
    def parameters(self) -> "pd.DataFrame":
        """The estimated parameters, indexed by name."""
        return self.table("parameters").set_index("name", drop=False).rename_axis(None)

    @property
    def timeseries(self) -> "pd.DataFrame":
        """Quantities by year, with intervals. A `Problem` has none: see `quantities`."""
        if "timeseries" in self.tables:
            return self.table("timeseries")
        return self.quantities.iloc[:0].reindex(columns=["year", "quantity", *self.quantities.columns])

    @property
    def covariance(self) -> "pd.DataFrame":
        import pandas as pd

        names = self.array("parameter")
        return pd.DataFrame(self.array("covariance"), index=names, columns=names)

    @property
    def correlation(self) -> "pd.DataFrame":
        se = np.sqrt(np.diag(self.array("covariance")))
        return self.covariance / np.outer(se, se)

    @property
    def values(self) -> dict[str, np.ndarray]:
        """Every parameter in its own shape, with its fixed elements."""
        layout = self.problem.layout
        return layout.unpack(layout.all_values(self.array("working_estimate")))

    def profile(
        self, name: str, values: Sequence[float] | None = None, *, level: float = 0.95, device: str = "cpu"
    ) -> Profile:
        """The likelihood profile of a parameter or derived quantity, such as `"ssb[2011]"`, and its interval.

        The table covers `values` or, without them, the interval and a little more.
        """
        import pandas as pd

        from jaxassess.inference.profile import profile

        self.require_convergence("a profile")
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
        with on_device(device), one_blas_thread():
            trace = profile(self.problem, self.array("working_estimate"), name, values, level)
        rows = [
            {"objective": each.objective, "converged": each.converged, **each.components}
            for each in trace.points
        ]
        table = pd.DataFrame(rows)
        table.insert(0, "value", trace.values)
        return Profile(
            name, trace.estimate, trace.lower, trace.upper, level, table, self.code_warnings + trace.warnings
        )

    def headline(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        if np.isnan(self.max_gradient) and self.summary["kind"] != "problem" and self.converged:
            return f"{self.summary['title']}: {state}"
        return (
            f"{self.summary['title']}: {state}, objective {self.objective:.4f}, "
            f"{self.summary['n_parameters']} parameters, largest gradient {self.max_gradient:.1e}"
        )

    def _page(self) -> str:
        from jaxassess.analyses.reference_points import for_fit_report
        from jaxassess.report.page import render

        return render(self, reference_points=for_fit_report(self))

    # What follows serves other analyses, and is not part of the public interface.

    def require_convergence(self, purpose: str) -> None:
        if not self.converged:
            raise InputError(
                f"'{self.summary['title']}' did not converge, so it cannot be used for {purpose}. "
                + " ".join(self.warnings[:1])
            )

    def require_stock(self, purpose: str) -> None:
        if "stock" not in self.summary:
            raise InputError(f"'{self.summary['title']}' is not a stock assessment, which {purpose} needs.")

    @property
    def code_warnings(self) -> list[str]:
        return changed_code(self.summary.get("code", {}))

    @cached_property
    def model(self) -> Model:
        """The model file and tables that were fitted."""
        self.require_stock("this analysis")
        self._require_unedited()
        return model_from_files(self.files)

    @cached_property
    def problem(self) -> "BaseProblem":
        """The objective behind the fit. For a stored fit, this is what first runs any code of the user's."""
        if self.summary["kind"] != "problem":
            return self.model.problem()
        from jaxassess.io.problem_files import rebuild_problem

        self._require_unedited()
        return rebuild_problem(self.files)

    @property
    def history(self) -> History:
        return {name: self.array(name) for name in DIMENSIONS if name in self.arrays}

    def error_factor(self) -> np.ndarray:
        """The symmetric root of the working vector's covariance, which is the same on any machine."""
        layout = self.problem.layout
        natural = np.where(layout.is_log, layout.to_natural(self.array("working_estimate")), 1.0)
        covariance = np.nan_to_num(self.array("covariance")) / np.outer(natural, natural)
        se = np.sqrt(np.diag(covariance))
        eigenvalues, vectors = np.linalg.eigh(covariance / np.maximum(np.outer(se, se), 1e-300))
        return se[:, None] * (vectors * np.sqrt(np.maximum(eigenvalues, 0.0))) @ vectors.T

    @cached_property
    def history_sensitivities(self) -> History:
        """The change in each array of the history for each independent standard normal error (first axis)."""
        problem = self.problem
        slopes = problem.programs.history_slopes(
            self.array("working_estimate"), self.error_factor().T, problem.inputs()
        )
        return {name: np.asarray(values) for name, values in slopes.items()}

    def _require_unedited(self) -> None:
        for name in self.summary.get("edited", []):
            raise InputError(
                f"{name} in the folder of '{self.summary['title']}' was edited after the fit. Fit again."
            )


def model_from_files(files: Mapping[str, bytes], overrides: Mapping[str, Any] | None = None) -> Model:
    """The model in `model.toml` among files that are held in memory."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        return load_model(Path(folder, "model.toml"), overrides)


def fit(
    model: "Model | Problem | str | Path",
    *,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    progress: Callable[[str], None] = ignore,
) -> Fit:
    """Fit a model file, a loaded model or a `Problem`.

    Args:
        set: values for dotted keys of a model file, in place of the file's.
        device: `"cpu"` or `"gpu"`.
        progress: called with the name of each stage.
    """
    if isinstance(model, str | Path):
        model = load_model(model, set)
    elif set:
        raise InputError("set applies to a model file. Pass its path, or use load_model(path, set=...).")
    with on_device(device), one_blas_thread():
        if isinstance(model, Model):
            result = Fit.of(model.fit(progress))
            result.model = model
            return result
        return _fit_problem(model, progress)


def _fit_problem(problem: "Problem", progress: Callable[[str], None]) -> Fit:
    from jaxassess.inference.estimate import estimate
    from jaxassess.inference.problem import Problem
    from jaxassess.io.problem_files import problem_files
    from jaxassess.kinds.records import engine_record

    if not isinstance(problem, Problem):
        raise InputError(
            f"fit takes a model file, a loaded model or a Problem, not a {type(problem).__name__}."
        )
    title = getattr(problem.objective, "__name__", "").strip("<>") or "problem"
    result = Fit.of(engine_record(estimate(problem, progress), title))
    result.files, result.summary["code"] = problem_files(problem)
    result.problem = problem
    return result


def load_fit(folder: str | Path) -> Fit:
    """Open a fit's folder. No code of the user's is run."""
    return Fit.of(read_record(folder, "fit"))


def as_fit(
    source: "Fit | Model | str | Path", device: str = "cpu", progress: Callable[[str], None] = ignore
) -> Fit:
    """A fit from a result folder, or from a model, which is fitted now."""
    if isinstance(source, Fit):
        return source
    if isinstance(source, str | Path) and Path(source).suffix != ".toml":
        return load_fit(source)
    return fit(source, device=device, progress=progress)
