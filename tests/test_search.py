"""The search's loop: its log and history, its actions, and its seams for sources and methods."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import decay, fit_dynamics, quiet_fit, rod, worst_error

import nirom
from nirom.cli.main import main
from nirom.fitting import actions, api, evidence
from nirom.fitting.decide import FIRST, Measured, decide
from nirom.fitting.evidence.source import Source
from nirom.fitting.methods.method import Attempt, Method
from nirom.fitting.policy import POLICY
from nirom.fitting.projection import surrogate_error
from nirom.fitting.sampling.samples import Samples
from nirom.fitting.trials import Trial
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator, Polynomial
from nirom.runtime.engine import Engine
from nirom.surrogate import contents_of


def history(rom):
    return contents_of(rom).history


def actions_of(rom):
    return [entry.action for entry in history(rom)]


def test_each_round_is_logged_saved_and_shown(caplog, capsys, tmp_path):
    with caplog.at_level(logging.INFO, "nirom"):
        rom = quiet_fit(rod(), 1e-6, method="dynamics", max_samples=60)
    rom.save(tmp_path / "rom.nc")
    assert actions_of(rom) == ["add samples", "validate", "give up"]
    assert history(nirom.load(tmp_path / "rom.nc")) == history(rom)
    last = history(rom)[-1].measured
    assert (last["runs"], last["samples"], last["modes"]) == (rom.info["full_runs"], 60, rom.modes)
    assert last["validation_error"] == rom.validation_error

    assert main(["info", str(tmp_path / "rom.nc")]) == 0
    shown = capsys.readouterr().out.splitlines()[-3:]
    logged = [record.getMessage() for record in caplog.records if record.name == "nirom"][1:]
    for entry, *lines in zip(history(rom), logged, shown, strict=True):
        for line in lines:
            assert f"{entry.measured['error']:.1e}" in line and f"{entry.action}: {entry.reason}" in line
    assert "the budget of samples is spent" in shown[1]


def test_a_fit_prints_nothing_by_itself(capsys):
    fit_dynamics(decay())
    assert capsys.readouterr() == ("", "")


@pytest.fixture(scope="module")
def hasty():
    """A bump anywhere on the line, whose first basis is allowed to be far too poor."""
    z, policy = np.arange(60) / 60, replace(POLICY, projection=40)
    problem = decay(
        velocity=lambda u, t, mu: -0.3 * u,
        initial_state=lambda mu: 1 + np.exp(-(((z - mu[0]) / 0.03) ** 2)),
        parameters={"place": (0.2, 0.8)},
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(api, "POLICY", policy)
        return problem, policy, fit_dynamics(problem, 3e-3)


def test_modes_and_runs_are_added_until_the_tolerance_is_met(hasty):
    problem, _, rom = hasty
    rounds = history(rom)
    assert {"add modes", "add runs"} <= set(actions_of(rom))
    for before, after in zip(rounds, rounds[1:], strict=False):
        grown = {name for name in ("modes", "runs") if after.measured[name] > before.measured[name]}
        assert before.action != "add modes" or grown == {"modes"}
        assert before.action != "add runs" or "runs" in grown
    assert worst_error(rom, problem, exact=lambda mu, t: np.outer(np.exp(-0.3 * t), problem.start(mu))) < 3e-3


def test_the_history_holds_all_that_its_decisions_rest_on(hasty):
    decision = FIRST
    for entry in history(hasty[2]):
        decision = decide(Measured(**entry.measured), decision, hasty[1])
        assert (decision.action, decision.reason) == (entry.action, entry.reason)


def test_after_a_failed_validation_the_next_takes_new_runs(monkeypatch):
    solved, strict = [], replace(POLICY, accepted=0.05)
    monkeypatch.setattr(api, "POLICY", strict)

    def solve(mu, times):
        solved.append(tuple(mu))
        return nirom.simulate(rod(), mu, times=times).state.values

    rom = quiet_fit(rod(solve=solve), 1e-2, method="dynamics", max_runs=36)
    failed = actions_of(rom).index("keep the validation runs")
    rejected, held = (entry.measured for entry in history(rom)[failed : failed + 2])
    assert held["best_error"] == rejected["validation_error"] != rejected["best_error"]
    assert held["projection_error"] >= rejected["projection_error"]
    assert actions_of(rom).count("validate") > 1
    assert len(set(solved)) == len(solved) >= rejected["runs"] + rom.info["validation_runs"]


def test_modes_without_a_tolerance_give_no_warning_about_one(monkeypatch):
    monkeypatch.setattr(api, "POLICY", replace(POLICY, accepted=0.01))
    assert fit_dynamics(rod(), modes=4).info["limit"] == ""


class SlopesOfRuns(Source):
    """Never calls the velocity: it differentiates the runs."""

    offered = staticmethod(lambda problem: problem.solve is not None)

    def depends_on_time(self, runs, most_calls=0):
        return False

    def sample(self, basis, wanted, timed, runs=()):
        rows = []
        for run, t in zip(np.resize(runs, len(wanted[1])), wanted[1], strict=True):
            path = CubicSpline(run.times, basis.project(run.load()))
            rows.append((np.append(path(t), run.mu), path(t, 1)))
        self.calls += len(rows)
        return Samples(*map(np.array, zip(*rows, strict=True)), timed)


def test_a_new_source_needs_no_change_to_the_search(monkeypatch):
    def exact(mu, times):
        return np.exp(-mu[0] * np.outer(times, [1, 2]))

    monkeypatch.setattr(evidence, "SOURCES", (SlopesOfRuns, *evidence.SOURCES))
    problem = decay([1, 2], solve=exact, velocity=lambda *_: pytest.fail("the velocity was called"))
    assert worst_error(fit_dynamics(problem), problem, exact=exact) < 1e-3


class SteadyDrift(Method):
    """r' is the mean slope of the runs, and the same for all parameters."""

    name = "drift"

    def attempt(self, brief):
        runs, modes, size = brief.reduction.runs, brief.modes, self.task.problem.box.size
        ends = np.mean([run.reduced[[0, -1], :modes] for run in runs], axis=0)
        velocity, initial = (
            Operator(Polynomial.constant(inputs, values), np.zeros(inputs), np.ones(inputs))
            for inputs, values in ((modes + size, ends[1] - ends[0]), (size, ends[0]))
        )
        dynamics = Dynamics(velocity, initial, np.full(modes, -9.0), np.full(modes, 9.0), 1.0, 0, 1e-6, 0.0)
        error = surrogate_error(Engine(dynamics), runs)
        trial = Trial(brief.reduction.basis, dynamics, error, Engine(dynamics).cost, 0.0, {})
        return Attempt(self, trial, plateau=True, samples_left=0)


def test_the_best_model_of_all_rounds_is_kept_and_held_runs_guide_the_next(monkeypatch):
    seen, claims = [], iter([1e-4, 0.1, *[0.2] * 9])

    class Scripted(SteadyDrift):
        """Claims the errors above. The first claim is false, so its validation fails."""

        def attempt(self, brief):
            seen.append(len(brief.reduction.runs))
            trial = replace(super().attempt(brief).trial, error=next(claims), settings={"round": len(seen)})
            return Attempt(self, trial, plateau=False, samples_left=100)

    monkeypatch.setattr(actions, "METHODS", (Scripted,))
    rom = quiet_fit(decay(initial_state=[1, 1, 0.5]), method="dynamics")
    assert actions_of(rom)[:2] == ["validate", "keep the validation runs"]
    assert seen[1] == seen[0] + rom.info["validation_runs"]
    assert (len(seen), rom.info["settings"], rom.info["limit"]) == (6, {"round": 2}, "regression")


@pytest.mark.parametrize(("damping", "winner"), [(0, "drift"), (1, "dynamics")])
def test_a_new_method_wins_where_it_is_cheaper_and_meets_the_goal(damping, winner, monkeypatch):
    monkeypatch.setattr(actions, "METHODS", (*actions.METHODS, SteadyDrift))
    problem = decay(velocity=lambda x, t, mu: np.array([1.0, 2, 3]) - damping * mu[0] * x)
    rom = fit_dynamics(problem)
    assert history(rom)[-1].measured["method"] == winner
    assert worst_error(rom, problem, 5) < 1e-3
