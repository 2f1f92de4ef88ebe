"""A surrogate against its problem's own solver, made as fast as the same tolerance allows."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.integrate import solve_ivp

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.fom import simulation
from nirom.fom.calls import Simulator
from nirom.fom.jacobian import jacobian
from nirom.fom.runs import Run
from nirom.models.dynamics import Dynamics
from nirom.problem import Problem
from nirom.study.tidy import described
from nirom.study.timing import interleaved
from nirom.surrogate import Surrogate, contents_of

LADDER = 10 * 0.1 ** (np.arange(9) / 2)  # a solver's `rtol`, in units of the tolerance
JUDGES = 4  # unseen runs at which a solver must meet the tolerance; the first is timed
PATIENCE = 3  # times the fastest solver so far, after which a run is abandoned
WIDEST_BAND = 5  # that LSODA is told of

Solver = Callable[[Array], Array]  # mu -> states (time, dof)


def speed_up(problem: Problem, rom: Surrogate, truths: Sequence[Run], repeats: int) -> xr.Dataset:
    """To the state is `predict`. To outputs is `function` or, as that integrates more tightly, for learned
    dynamics `integrate` and a product with the outputs' rows."""
    mu, contents = truths[0].mu, contents_of(rom)
    record = contents.record
    # Under tolerances by name, the solver's fields need be no more exact than the surrogate's.
    fields = [own["relative"] for name, own in record.errors.items() if name not in rom.outputs]
    is_named = record.tolerances or record.absolute_tolerances
    name, solver = _fastest(problem, truths[:JUDGES], max([record.tolerance, *(fields if is_named else ())]))
    rows, offset = contents.output_matrix.T.copy(), contents.output_offset
    calls: dict[str, Callable[[], Any]] = {
        "solver": partial(solver, mu),
        "outputs": lambda: (
            contents.outputs(rom.integrate(mu)) if contents.peaks else rom.integrate(mu) @ rows + offset
        ),
        "state": lambda: rom.predict(mu).state.values,
    }
    if rom.outputs and not isinstance(contents.dynamics, Dynamics):
        calls["outputs"] = partial(rom.function(times=None if rom.steady else truths[0].times), mu)
    with warnings.catch_warnings(action="ignore"):  # a miss is on record already
        times = np.array(
            [row[:1] * repeats if len(row) < repeats else row for row in interleaved(calls, repeats).values()]
        )
    return described(
        "Speed against the problem's own solver",
        way=("way", list(calls), "the solver, or the surrogate to its outputs or to the whole state"),
        seconds=("way", np.median(times, axis=1), "median seconds"),
        ratio=("way", np.median(times[0] / times, axis=1), "median of the solver's time over this one"),
    ).assign_attrs(solver=name, method=rom.info["method"])


def _fastest(problem: Problem, truths: Sequence[Run], tolerance: float) -> tuple[str, Solver]:
    """Of those that meet the tolerance; if none does, the one that made the truths."""
    best: tuple[str, Solver] = "default", lambda mu: simulation.run(Simulator(problem), mu)[1]
    start = time.perf_counter()
    best[1](truths[0].mu)
    least = time.perf_counter() - start

    def error(solver: Solver, truth: Run) -> float:
        states = solver(truth.mu)
        if states.shape != truth.load().shape:
            return np.inf
        return metrics.worst_field_error(states, truth.load(), truth.times, problem.field_indices)

    def allowed() -> float:
        return PATIENCE * least

    for name, solve in _solvers(problem, truths[0], allowed):
        for rtol in tolerance * LADDER:
            solver = partial(solve, rtol=rtol)
            try:
                with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                    if not all(error(solver, truth) <= tolerance for truth in truths):
                        continue
                    seconds = min(interleaved({0: partial(solver, truths[0].mu)}, 3)[0])
            except TimeoutError:
                break
            except Exception:  # so loose a step left the solver's domain
                continue
            if seconds < least:
                best, least = (f"{name} {rtol:.0e}", solver), seconds
            break
    least = np.inf  # the one chosen is never abandoned
    return best


def _solvers(problem: Problem, truth: Run, allowed: Callable[[], float]) -> Iterator[tuple[str, Any]]:
    """Each takes mu and `rtol`. SciPy's call the velocity bare, and know the Jacobian's pattern for free."""
    times, own, velocity = truth.times, problem.solve, problem.velocity
    packing = problem.packing
    if own and "rtol" in signature(own).parameters:
        yield "own", partial(_own_run, problem, times)
    if not velocity or problem.mass is not None or problem.breaks is not None:
        return
    sizes = np.empty(problem.dof)
    for indices in problem.field_indices.values():
        sizes[indices] = np.abs(truth.load()[:, indices]).max() or 1
    pattern = sparse.coo_array(jacobian(Simulator(problem), truth.load()[-1], times[-1], truth.mu))
    band = int(np.abs(pattern.row - pattern.col).max(initial=0))
    pattern.data[:] = 1
    options = {
        "BDF": {"jac_sparsity": pattern},
        "LSODA": {"lband": band, "uband": band} if band <= WIDEST_BAND else {},
    }

    def solve(method: str, mu: Array, rtol: float) -> Array:
        end = time.perf_counter() + allowed()

        def rate(t: float, x: Array) -> Array:
            if time.perf_counter() > end:
                raise TimeoutError
            return (
                packing.packed(velocity(packing.unpacked(x), t, mu)) if packing.pieces else velocity(x, t, mu)
            )

        accuracy = {"rtol": rtol, "atol": rtol * sizes / 10, **options.get(method, {})}
        return solve_ivp(rate, times[[0, -1]], problem.start(mu), method, times, **accuracy).y.T

    for method in ("LSODA", "RK23", "RK45", "BDF")[band > WIDEST_BAND and problem.dof > 500 :]:
        yield method, partial(solve, method)


def _own_run(problem: Problem, times: Array, mu: Array, rtol: float) -> Array:
    assert problem.solve
    if problem.steady:
        return np.reshape(problem.packing.packed(problem.solve(mu, rtol=rtol)), (1, -1))
    return problem.packing.packed(problem.solve(mu, times, rtol=rtol), times.shape)
