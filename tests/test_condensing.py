"""Large problems, whose runs a fit condenses. Here 30 unknowns count as large."""

import numpy as np
import pytest
from closed_forms import FRONT, cooling, front, runs_only, true_error
from scipy import sparse
from support import X, rod, worst_error

import nirom
from nirom.basis import pod as pod_module
from nirom.fom.calls import Simulator
from nirom.fom.condensing import Condenser
from nirom.surrogate import contents_of

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def large(monkeypatch):
    for module in ("calls", "runs"):
        monkeypatch.setattr(f"nirom.fom.{module}.LARGE", 30)


@pytest.mark.parametrize("error", [1e-3, 1e-11])
def test_each_field_keeps_its_norms_and_angles(error):
    rng, fields = np.random.default_rng(0), {"a": slice(0, 200, 2), "b": slice(200, 260)}
    problem = nirom.Problem(lambda x, t, mu: -x, np.ones(301), FRONT, 1.0, fields=fields)
    condenser, scales = (
        Condenser(Simulator(problem), error, 0, problem),
        np.where(np.arange(301) % 2, 1e-6, 1),
    )
    runs = [
        front(mu, np.linspace(0, 1, 90)) * scales * rng.lognormal(0, 3, (90, 1))
        for mu in ([0.3, 0], [0.8, 1])
    ]
    states, coordinates = np.vstack(runs), np.vstack([condenser.absorb(run) for run in runs])
    for name, indices in problem.field_indices.items():
        x, z = states[:, indices], coordinates[:, condenser.problem.field_indices[name]]
        norms = np.linalg.norm(x, axis=1)
        assert np.abs((x @ x.T - z @ z.T) / np.outer(norms, norms)).max() < 2 * error
    assert condenser.lost < error


def test_a_solver_that_reuses_its_buffer_and_masks_a_cell():
    buffer = np.empty((201, 40))

    def solve(mu, times):
        buffer[:] = cooling(mu, times)
        return buffer

    rom = nirom.fit(runs_only(solve, outputs={"y": 5}), 1e-4)
    run = rom.predict([0.02, 0.5])
    assert true_error(rom) < 1e-4
    np.testing.assert_allclose(run.y, run.state[:, 5])
    mask = np.tile(np.arange(40) == 7, (201, 1))
    masked = nirom.fit(runs_only(lambda mu, t: np.ma.array(cooling(mu, t), mask=mask)))
    assert np.flatnonzero(np.isnan(masked.predict([0.02, 0.5]).state[0])).tolist() == [7]


@pytest.mark.parametrize(
    "changes",
    [
        {"initial_state": lambda mu: mu[1] * X * (1 - X) ** 2, "fields": {"left": slice(0, 15)}},
        {"mass": sparse.diags_array(1 + X)},
        {
            "velocity": None,
            "step": lambda x, t, dt, mu: x + dt * (np.roll(x, 1) - x - mu[1] * x**2),
            "steps": 200,
        },
    ],
)
def test_dynamics(changes):
    problem = rod(**changes)
    rom = nirom.fit(problem, 3e-3, method="dynamics")
    assert worst_error(rom, problem, 5) < 3e-3 and not contents_of(rom).dynamics.timed


def test_running_out_of_room_is_a_miss_with_the_true_error(monkeypatch):
    monkeypatch.setattr("nirom.fom.condensing.DIRECTION_BYTES", 0)
    with pytest.warns(nirom.NiromWarning, match="is not met"):
        rom = nirom.fit(runs_only(front, FRONT), max_runs=20, method="interpolation")
    assert true_error(rom, front) < 1.5 * rom.validation_error


@pytest.mark.parametrize(("unknowns", "condensed"), [(2000, False), (2400, True), (49_000, True)])
def test_a_problem_is_condensed_from_wherever_that_is_cheaper(unknowns, condensed, monkeypatch):
    for module in ("calls", "runs"):
        monkeypatch.setattr(f"nirom.fom.{module}.LARGE", 50_000)
    widths, own = set(), pod_module.project
    monkeypatch.setattr(
        pod_module,
        "project",
        lambda runs, basis, fields: widths.add(len(basis.reference)) or own(runs, basis, fields),
    )
    shapes = np.cos(np.outer([0, 3, 7], np.linspace(0, 1, unknowns)))

    def solve(mu, times):
        return np.exp(-mu[0] * np.outer(times, [0.1, 1, 2])) @ shapes

    rom = nirom.fit(runs_only(solve, {"k": (1, 2)}))
    assert widths == {1500 if condensed else unknowns} and true_error(rom, solve, 20) < 1e-3
