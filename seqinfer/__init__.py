"""Valid tests, intervals and power envelopes after sequential and adaptive experiments.

The names in ``__all__`` are the public API. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from seqinfer._version import __version__
from seqinfer.errors import InputError, LockError, SeqinferError, SolverError

if TYPE_CHECKING:
    from seqinfer.api import analyze, calibrate, plan, simulate
    from seqinfer.public_results import CalibrationResult, PlanResult, Result, SimulationResult

__all__ = [
    "CalibrationResult",
    "InputError",
    "LockError",
    "PlanResult",
    "Result",
    "SeqinferError",
    "SimulationResult",
    "SolverError",
    "__version__",
    "analyze",
    "calibrate",
    "plan",
    "simulate",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `seqinfer --help` does not wait for numpy.
    if name not in __all__:
        raise AttributeError(f"module 'seqinfer' has no attribute {name!r}")
    return getattr(import_module("seqinfer.public_results" if name.endswith("Result") else "seqinfer.api"), name)


def __dir__() -> list[str]:
    return __all__
