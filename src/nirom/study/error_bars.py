"""How well a surrogate knows its own errors, at parameters that it has not seen."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.errors import DivergenceError
from nirom.fom.error_norm import ErrorNorm
from nirom.fom.runs import Run
from nirom.problem import Problem
from nirom.surrogate import Surrogate
from nirom.tolerances import Tolerances

LEVEL = 0.95


def inputs_of(rom: Surrogate, run: Run) -> dict[str, Any]:
    signals = [waveform.corners for waveform in run.drive.waveforms] if run.drive else []
    return dict(zip(rom.inputs, signals, strict=True))


def predicted(
    rom: Surrogate, run: Run, integrator: str = "auto", steps: int | None = None
) -> xr.Dataset | None:
    """Return the surrogate's run in the same case, with its intervals; None if it diverges."""
    how = {} if rom.steady else {"times": run.times, "integrator": integrator, "steps": steps}
    with warnings.catch_warnings(action="ignore"):
        try:
            return rom.predict(run.mu, inputs=inputs_of(rom, run), interval=LEVEL, **how)  # type: ignore[arg-type]
        except DivergenceError:
            return None


def covered_share(found: xr.Dataset | None, truth: Run) -> float:
    """Return the share of the true values of the state within the intervals, without masked cells."""
    if found is None:
        return 0.0
    states = truth.load()
    lower, upper = (found[name].values.reshape(states.shape) for name in ("state_lower", "state_upper"))
    return float(((lower <= states) & (states <= upper))[np.isfinite(lower)].mean())


def estimates(problem: Problem, rom: Surrogate, truths: Callable[[], Iterable[Run]]) -> Array:
    """Return (run, 3) the covered share, and the estimated and the true error over what is allowed.

    How much each field and output varies is measured on these runs.
    """
    if not any(True for _ in truths()):
        return np.empty((0, 3))
    asked = (rom.info[key] or None for key in ("tolerance", "absolute_tolerance"))
    norm, rows = ErrorNorm(problem, Tolerances(*asked), None), []

    def outputs_of(run: Run) -> Array:
        found = problem.output_values(run.load(), run.mu, outside=None)
        return np.reshape(list(found.values()), (-1, len(run.times)))

    for run in truths():
        norm.survey.add(run.times, run.load(), outputs_of(run).T)
    for run in truths():
        if (found := predicted(rom, run)) is None:
            rows.append([0, np.inf, np.inf])
            continue
        states, outputs, fields = run.load(), outputs_of(run), problem.field_indices
        sizes = np.vstack([metrics.field_norms(states, fields), np.abs(outputs)])
        limits = norm.limits(norm.yardsticks(sizes, run.scored, run.floor), norm.guards())
        gaps = np.nan_to_num(found.state.values.reshape(states.shape)) - states
        pairs = zip(rom.outputs, outputs, strict=True)  # a probe outside its shape is NaN, and has no error
        misses = [np.nan_to_num(np.abs(found[name].values - own)) for name, own in pairs]
        mean = metrics.ratio(np.vstack([metrics.field_norms(gaps, fields), *misses]), limits.mean)
        largest = np.array(
            [np.abs(own).max() for own in (*(gaps[:, own] for own in fields.values()), *misses)]
        )
        error = max((mean @ metrics.time_shares(run.times)).max(), metrics.ratio(largest, limits.peak).max())
        rows.append([covered_share(found, run), float(found.estimated_error.max()), error / norm.scale])
    return np.array(rows)
