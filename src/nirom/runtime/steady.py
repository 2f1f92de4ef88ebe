"""The runner of a steady model. It is plain NumPy, so nothing is compiled for it."""

import math
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.models.radial import RadialSum
from nirom.models.steady import SteadyModel
from nirom.runtime.path import DIVERGED_AT, IMPLICIT_FROM, REPORT_SIZE
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.simd import LANES

SCRATCH_BYTES = 2**22  # of the largest array that a chunk of a batch needs

_REPORTS = np.zeros((2, REPORT_SIZE))  # of a finite result, and of any other
_REPORTS[:, IMPLICIT_FROM] = _REPORTS[0, DIVERGED_AT] = np.nan
_REPORTS.flags.writeable = False
_ONE_TIME = Schedule(np.empty(0), np.zeros(1), np.zeros(1), math.inf)


class SteadyRunner(Runner):
    """Evaluates a `SteadyModel`. Each of its paths is one state, at the time 0.

    A state that is not finite is NaN throughout, and its report says that it diverged.
    """

    def __init__(self, model: SteadyModel) -> None:
        super().__init__(model.modes, 0.0, 0.0)
        response, modes, parameters = model.response, model.modes, model.parameters
        if isinstance(response, RadialSum):
            scratch = len(response.sites)
            operations = scratch * (parameters + modes)
        else:
            scratch = max(len(response.exponents), modes**2)
            operations = len(response.exponents) * (parameters + modes + modes**2) + modes**3 // 3
        self._model, self._operations = model, operations + model.laws.size
        self._chunk = max(1, SCRATCH_BYTES // (8 * max(scratch, modes * parameters)))

    @property
    def cost(self) -> float:
        """The vector operations in one query, as `Engine.cost` counts them."""
        return self._operations / LANES

    def _settings(self, integrator: str, intervals: int, own_times: bool) -> tuple[Array, float]:
        return _ONE_TIME.settings, math.inf

    def schedule(self, integrator: str, steps: int | None, times: Any) -> Schedule:
        """Return the schedule of the one time 0, whatever is asked for."""
        return _ONE_TIME

    def run_one(self, mu: Array, schedule: Schedule) -> tuple[Array, Array, int]:
        with np.errstate(all="ignore"):
            path = self._model.evaluate(mu.reshape(1, -1))
        if np.isfinite(path).all() and all(map(math.isfinite, mu.tolist())):
            return path, _REPORTS[0], 0
        return np.full_like(path, np.nan), _REPORTS[1], 1

    def _run_part(self, mu: Array, schedule: Schedule, out: Array, reports: Array) -> None:
        with np.errstate(all="ignore"):
            for first in range(0, len(mu), self._chunk):
                part = slice(first, first + self._chunk)
                out[part, 0] = self._model.evaluate(mu[part])
        diverged = ~np.isfinite(out).all(axis=(1, 2))
        out[diverged], reports[:] = np.nan, _REPORTS[diverged.astype(int)]

    def velocity(self, reduced: Array, times: Array, mu: Array) -> Array:
        raise InputError("A steady model has no velocity.")
