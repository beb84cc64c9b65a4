"""What other analyses need of a fit. None of it is part of the public interface."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxassess.analyses.result import Result
from jaxassess.arrays import Array, Float
from jaxassess.errors import OUTDATED, InputError
from jaxassess.io.code import Code, changed_code
from jaxassess.io.results import new_summary
from jaxassess.kinds.contract import Model, not_estimated
from jaxassess.kinds.registry import model_from_files
from jaxassess.report.quantities import final_year
from jaxassess.runtime import one_blas_thread

if TYPE_CHECKING:
    from jaxassess.population.stock import FittedStock


class FitRecord(Result):
    def require_whole(self, purpose: str) -> None:
        """Refuse another program's run, and a fit that was asked to stop short."""
        if "stopped" in self.summary:
            raise InputError(
                f"'{self.summary['title']}' is marked \"{self.summary['stopped']}\", so it cannot be used for "
                f"{purpose}. Fit it without --evaluate, --no-hessian and --last-phase."
            )
        self._require_ours(purpose)

    def require_convergence(self, purpose: str) -> None:
        self.require_whole(purpose)
        if not self.converged:
            raise InputError(
                f"'{self.summary['title']}' did not converge, so it cannot be used for {purpose}. "
                + " ".join(self.warnings[:1])
            )

    def require_stock(self, purpose: str) -> None:
        if "stock" not in self.summary:
            raise InputError(f"'{self.summary['title']}' is not a stock assessment, which {purpose} needs.")

    @property
    def is_estimated(self) -> bool:
        """False for a stock whose tables are another program's results."""
        return bool(self.summary.get("estimated", True))

    def require_estimated(self, purpose: str) -> None:
        if not self.is_estimated:
            raise not_estimated(self.summary["title"], purpose)

    def array(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            self.complete()
        return super().array(name)

    def complete(self) -> None:
        """Give an assessment that version 0.1.0 stored the arrays and facts that it lacks."""
        if "stock" in self.summary and "max_f" not in self.summary["stock"]:
            from jaxassess.kinds.released import complete

            self._require_unedited("model.toml")
            complete(self)

    def summary_for(self, analysis: str, **entries: Any) -> dict[str, Any]:
        """A new summary for an analysis of this fit, with the entries of the fit's own that figures need."""
        keys = ("kind", "units", "stock", "reference_points")
        inherited = {key: self.summary[key] for key in keys if key in self.summary}
        inherited |= {"final_year": final_year(self)} if "stock" in self.summary else {}
        return new_summary(analysis, self.summary["title"], self.summary["note"], **inherited | entries)

    @property
    def series_names(self) -> list[str]:
        """The quantities that the fit has by year."""
        return list(map(str, dict.fromkeys(self.tables.get("timeseries", {}).get("quantity", []))))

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
    def problem(self) -> Any:
        """The objective behind the fit. For a stored fit, this is what first runs any code of the user's."""
        if "stock" in self.summary:
            if self._assessment is None:
                raise InputError(f"'{self.summary['title']}': {OUTDATED}")
            return self._assessment
        from jaxassess.analyses.problem_files import rebuild_problem

        self._require_ours("this analysis")
        self._require_unedited()
        problem, x = rebuild_problem(self.files), self.array("working_estimate")
        # A model file is run again, and what it reads or defines may have changed.
        if problem.origin and not (
            problem.layout.estimated_names == self.array("parameter").tolist()
            and np.isclose(
                problem.compiled().value(x), np.float64(self.summary["objective"]), rtol=1e-8, equal_nan=True
            )
        ):
            raise InputError(
                f"{problem.origin['file']}: it no longer gives the objective that was fitted. The file, or one "
                "that it reads, has changed. Fit again."
            )
        return problem

    @property
    def has_objective(self) -> bool:
        """Whether any parameter was estimated by minimising one."""
        return "working_estimate" in self.arrays and self.array("working_estimate").size > 0

    @cached_property
    def stock(self) -> "FittedStock":
        """For a stored fit, this runs any catch equation or curve of the user's."""
        from jaxassess.kinds.stored import stored_stock

        self.complete()
        # An object that was passed from Python is still held by the model, and may have no other home.
        choices = [getattr(vars(self).get("model"), name, None) for name in ("catch_equation", "curve")]
        return stored_stock(self, {each.reference: each for each in choices if isinstance(each, Code)})

    def error_factor(self) -> Float[Array, "parameter error"]:
        """The symmetric root of the working vector's covariance, which is the same on any machine."""
        layout = self.problem.layout
        natural = np.where(layout.is_log, layout.to_natural(self.array("working_estimate")), 1.0)
        covariance = np.nan_to_num(self.array("covariance")) / np.outer(natural, natural)
        se = np.sqrt(np.diag(covariance))
        with one_blas_thread():
            eigenvalues, vectors = np.linalg.eigh(covariance / np.maximum(np.outer(se, se), 1e-300))
            return se[:, None] * (vectors * np.sqrt(np.maximum(eigenvalues, 0.0))) @ vectors.T

    @cached_property
    def stock_errors(self) -> "tuple[FittedStock, FittedStock] | None":
        """The stock, and its change for each independent standard normal error (first axis). See `OUTDATED`."""
        if self._assessment is None:
            return None
        arrays, slopes = self.problem.stock_slopes(self.array("working_estimate"), self.error_factor().T)
        ssb = arrays.history.spawning_biomass
        if not np.allclose(ssb, self.array("spawning_biomass"), rtol=1e-6, atol=0):
            return None
        return self.stock.with_arrays(arrays), self.stock.with_arrays(slopes)

    @cached_property
    def _assessment(self) -> Any:
        """None if the model no longer has the fit's parameters."""
        problem = self.model.assessment
        return problem if problem.layout.estimated_names == self.array("parameter").tolist() else None

    def _require_ours(self, purpose: str) -> None:
        if program := self.summary.get("program"):
            raise InputError(
                f"'{self.summary['title']}' holds only the results of {program}, and {purpose} needs the model. "
                "Fit your port of it, with its .par as the start."
            )

    def _require_unedited(self, only: str = "") -> None:
        for name in (name for name in self.summary.get("edited", []) if only in name):
            raise InputError(
                f"{name} in the folder of '{self.summary['title']}' was edited after the fit. Fit again."
            )


class Source(NamedTuple):
    """What projections and reference points start from: a fit, or a posterior drawn from one."""

    fit: FitRecord
    draws: "FittedStock | None"
    """From a posterior, along a first axis."""
    warnings: list[str]
