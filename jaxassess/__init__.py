"""Fish stock assessment and management procedure testing in JAX.

The names in `__all__` are the public interface. Each is imported when first used, so that `--help` and
input errors do not wait for JAX.
"""

from importlib import import_module
from typing import Any

from jaxassess import runtime
from jaxassess.errors import InputError
from jaxassess.version import __version__

runtime.configure()

_PUBLIC = {
    "analyses.advice": ["advise"],
    "analyses.checking": ["check"],
    "analyses.comparison": ["compare"],
    "analyses.diagnostics": ["diagnose"],
    "analyses.eqsim": ["eqsim"],
    "analyses.examples": ["example", "examples"],
    "analyses.exporting": ["export"],
    "analyses.fitting": ["Fit", "fit", "load_fit"],
    "analyses.farm": ["farm"],
    "analyses.forecast": ["forecast"],
    "analyses.importing": ["import_model"],
    "analyses.many_fits": ["fit_many"],
    "analyses.reference_points": ["reference_points"],
    "analyses.reporting": ["write_report"],
    "analyses.reweighting": ["reweight"],
    "analyses.sampling": ["log_likelihood", "sample"],
    "analyses.scenarios": ["project"],
    "analyses.simulation": ["simulate", "slice"],
    "analyses.studies": ["mse"],
    "analyses.tuning": ["tune"],
    "inference.parameters": ["Parameter"],
    "inference.priors": ["Beta", "LogNormal", "Normal"],
    "inference.problem": ["Problem"],
    "kinds.registry": ["load_model"],
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = ["InputError", "__version__", "admb", "plot"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("admb", "plot"):
        return import_module(f"jaxassess.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxassess' has no attribute '{name}'")
    return getattr(import_module(f"jaxassess.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
