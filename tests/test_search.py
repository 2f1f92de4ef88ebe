"""The search's loop: its log and history, its selection, and its seam for new methods."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from closed_forms import cooling, runs_only, true_error
from support import decay, fit_dynamics, quiet_fit, rod, with_policy, worst_error

import nirom
from nirom.basis.projection import model_error
from nirom.cli.main import main
from nirom.fitting import api
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator, Polynomial
from nirom.policy import BASIS, VALIDATION
from nirom.reductors.reductor import Candidate, Limit, Proposal, Reductor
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
    assert actions_of(rom)[-5:] == ["add samples", "add samples", "train on paths", "validate", "give up"]
    assert history(nirom.load(tmp_path / "rom.nc")) == history(rom)
    last = history(rom)[-1].measured
    assert (last["runs"], last["samples"], last["modes"]) == (rom.info["full_runs"], 60, rom.modes)
    assert last["validation_error"] == rom.validation_error

    assert main(["info", str(tmp_path / "rom.nc")]) == 0
    shown = capsys.readouterr().out.splitlines()[-3:]
    logged = [record.getMessage() for record in caplog.records if record.getMessage().startswith("round")]
    for entry, *lines in zip(history(rom)[-3:], logged[-3:], shown, strict=True):
        for line in lines:
            assert f"{entry.measured['error']:.1e}" in line and f"{entry.action}: {entry.reason}" in line
    assert "the budget of samples is spent" in shown[1] and len(logged) == len(history(rom))


def test_a_fit_prints_nothing_by_itself(capsys):
    fit_dynamics(decay())
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_modes_and_runs_are_added_until_the_tolerance_is_met(monkeypatch):
    """A bump lies anywhere on the line, and the first basis is allowed to be far too poor."""
    with_policy(monkeypatch, BASIS, dynamics_error=40)
    z = np.arange(60) / 60
    problem = decay(
        velocity=lambda u, t, mu: -0.3 * u,
        initial_state=lambda mu: 1 + np.exp(-(((z - mu[0]) / 0.03) ** 2)),
        parameters={"place": (0.2, 0.8)},
    )
    rom = fit_dynamics(problem, 3e-3)
    rounds = history(rom)[actions_of(rom).index("add samples") :]
    assert {"add modes", "add runs"} <= {entry.action for entry in rounds}
    for before, after in zip(rounds, rounds[1:], strict=False):
        makes_runs = before.action in ("add runs", "validate", "probe for chaos")
        assert (after.measured["runs"] > before.measured["runs"]) == makes_runs
    assert worst_error(rom, problem, exact=lambda mu, t: np.outer(np.exp(-0.3 * t), problem.start(mu))) < 3e-3


def test_after_a_failed_validation_the_next_takes_new_runs(monkeypatch):
    with_policy(monkeypatch, VALIDATION, accepted=0.05, easy=0)
    solved = []
    rom = quiet_fit(runs_only(lambda mu, t: solved.append(tuple(mu)) or cooling(mu, t)), 1e-2)
    first = actions_of(rom).index("validate")
    assert actions_of(rom).count("validate") > 1 and actions_of(rom)[-1] == "accept"
    assert (
        len(set(solved))
        == len(solved)
        >= history(rom)[first + 1].measured["runs"] + rom.info["validation_runs"]
    )


def test_modes_without_a_tolerance_give_no_warning_about_one(monkeypatch):
    with_policy(monkeypatch, VALIDATION, accepted=0.01)
    assert fit_dynamics(rod(), modes=4).info["limit"] == ""


class Drift(Reductor):
    """A whole method: r' is the mean slope of the runs, and the same for all parameters."""

    method = "drift"
    made = 0

    @staticmethod
    def suits(problem, options):
        return True

    def propose(self):
        if self.made:
            return Proposal.exhausted("it has one model", Limit.REGRESSION)
        return Proposal("add runs", "there is no model yet", 2)

    def refine(self, count):
        return self.source.untried(self.context.rng.permutation(self.source.pool()))[:count]

    def fit(self, runs, rival):
        return self.learn(runs) if runs and not self.made else None

    def learn(self, runs):
        self.made += 1
        basis, projected = self.context.pod.reduce(runs, 1e-6, None)
        ends, modes = np.mean([run.reduced[[0, -1]] for run in projected], axis=0), basis.modes
        velocity, initial = (
            Operator(Polynomial.constant(inputs, values), np.zeros(inputs), np.ones(inputs))
            for inputs, values in ((modes + 1, ends[1] - ends[0]), (1, ends[0]))
        )
        dynamics = Dynamics(velocity, initial, np.full(modes, -9.0), np.full(modes, 9.0), 1.0, 0, 1e-6, 0.0)
        error = model_error(Engine(dynamics), projected)
        return Candidate(basis, dynamics, runs, error, self.context.goal(0.0), 1.0, {"drift": self.made})


@pytest.mark.parametrize(("damping", "wins"), [(0, True), (1, False)])
def test_a_new_method_wins_where_it_is_cheaper_and_meets_the_goal(damping, wins, monkeypatch):
    monkeypatch.setattr(api, "REDUCTORS", (*api.REDUCTORS, Drift))
    problem = decay(velocity=lambda x, t, mu: np.array([1.0, 2, 3]) - damping * mu[0] * x)
    rom = nirom.fit(problem)
    assert ("drift" in rom.info["settings"]) == wins and worst_error(rom, problem, 5) < 1e-3
    assert "drift" in quiet_fit(problem, method="drift").info["settings"]


def scripted(claims):
    """Return a method that claims these errors for its models, of which only the first two are true."""

    class Scripted(Drift):
        def propose(self):
            return super().propose() if self.made == len(claims) else Proposal("add runs", "it goes on", 2)

        def fit(self, runs, rival):
            return (
                replace(self.learn(runs), error=claims[self.made - 1])
                if runs and self.made < len(claims)
                else None
            )

    return Scripted


def test_an_estimate_that_flatters_does_not_outlast_the_next_runs(monkeypatch):
    monkeypatch.setattr(api, "REDUCTORS", (scripted([6e-4, 9.0, 9.0]),))
    problem = decay(initial_state=[1, 1, 0.5])
    rom = quiet_fit(problem)
    errors = [entry.measured["error"] for entry in history(rom)[1:]]
    assert errors[0] == 6e-4 and all(0.05 < error < 1 for error in errors[1:])
    assert rom.info["settings"] == {"drift": 1} and rom.info["limit"] == "regression"
    with pytest.warns(nirom.NiromWarning, match="not trusted"):
        assert 0.5 < worst_error(rom, problem) / rom.validation_error < 1.2


def test_a_method_that_is_cut_short_does_not_displace_a_better_model(monkeypatch):
    """It has overfitted two of the runs, and claims far less than the interpolation has."""

    class Overfitted(Drift):
        def propose(self):
            return Proposal("add samples", "it is hopeful", expected_runs=0 if self.source.runs else 99)

        def refine(self, count):
            self.interim = replace(self.learn(self.source.runs[:2]), error=1e-6)
            raise nirom._util.deadline.OutOfTime

        def fit(self, runs, rival):
            return None

    monkeypatch.setattr(api, "REDUCTORS", (api.REDUCTORS[0], Overfitted))
    problem = runs_only(lambda mu, t: cooling([mu[0], 0.5], t), {"k": (0.01, 0.5)})
    with pytest.warns(nirom.NiromWarning, match="max_seconds"):
        rom = nirom.fit(problem, 1e-6, max_seconds=1000)
    assert rom.info["method"] == "interpolation"
    assert 1 / 3 < history(rom)[-1].measured["error"] / true_error(rom, problem.solve) < 10


def test_a_model_that_diverges_somewhere_in_its_box_is_not_accepted(monkeypatch):
    class Treacherous(Drift):
        """Its velocity has a term that is nothing at k = 1.5, and blows up at the ends of the range."""

        def refine(self, count):
            return np.array([[1.5]])

        def learn(self, runs):
            made = super().learn(runs)
            exponents, drift = [[0, 0], [2, 8]], made.model.velocity.form.coefficients[0]
            form = Polynomial(np.array(exponents), np.array([drift, 1e6 * drift]))
            return replace(
                made, model=replace(made.model, velocity=Operator(form, np.array([0, 1.5]), np.ones(2)))
            )

    monkeypatch.setattr(api, "REDUCTORS", (Treacherous,))
    with pytest.warns(nirom.NiromWarning, match="is not met: the validation error is inf"):
        rom = nirom.fit(decay(velocity=lambda x, t, mu: np.ones(3)))
    assert history(rom)[1].measured["error"] < 1e-6
