"""Non-intrusive model reduction: fast surrogates of slow simulators x' = f(x, t; mu).

The names in `__all__` are the public interface. Every submodule except `problems` is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nirom.errors import DivergenceError, NiromError, NiromWarning

if TYPE_CHECKING:
    from nirom import problems
    from nirom.analysis.calibration import calibrate
    from nirom.analysis.optimization import optimize
    from nirom.analysis.propagation import propagate
    from nirom.analysis.sobol import sensitivity
    from nirom.drawing.answer_plots import plot
    from nirom.fitting.api import fit
    from nirom.fom.simulation import simulate
    from nirom.io.case import Case
    from nirom.io.fmu_solver import FMU
    from nirom.problem import Problem
    from nirom.surrogate import Surrogate, load

__version__ = "0.1.0"
__all__ = [
    "FMU",
    "Case",
    "DivergenceError",
    "NiromError",
    "NiromWarning",
    "Problem",
    "Surrogate",
    "calibrate",
    "fit",
    "load",
    "optimize",
    "plot",
    "problems",
    "propagate",
    "sensitivity",
    "simulate",
]

# Imported on first use, so that a process pays only for the stages that it runs.
_HOMES = {
    "Case": "nirom.io.case",
    "FMU": "nirom.io.fmu_solver",
    "Problem": "nirom.problem",
    "Surrogate": "nirom.surrogate",
    "calibrate": "nirom.analysis.calibration",
    "fit": "nirom.fitting.api",
    "optimize": "nirom.analysis.optimization",
    "plot": "nirom.drawing.answer_plots",
    "propagate": "nirom.analysis.propagation",
    "sensitivity": "nirom.analysis.sobol",
    "load": "nirom.surrogate",
    "simulate": "nirom.fom.simulation",
}


def __getattr__(name: str) -> Any:
    if name == "problems":
        return import_module("nirom.problems")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'nirom' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
