"""Tolerances by name, absolute ones, the guard on offsets, and what the checks are worth."""

import warnings
from dataclasses import replace

import drawn_problems as drawn
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import RATES, called, decay, quiet_fit, wide

import nirom
from nirom.models.record import Record
from nirom.study import gallery
from nirom.surrogate import contents_of

X, TIMES = np.linspace(0, 1, 50), np.linspace(0, 1, 201)
MUS = np.random.default_rng(0).random((20, 2))


def of_runs(solve, **more):
    return nirom.Problem(
        solve=lambda mu, t: solve(mu, t[:, None]), parameters=drawn.unit(2), t_final=1, **more
    )


def share_of_variation(states, truths):
    return np.linalg.norm(states - truths, axis=-1).mean(axis=-1).max() / np.sqrt(
        truths.var(axis=(0, 1)).sum()
    )


@pytest.mark.parametrize("kind", [drawn.pressure, drawn.warm_bump, drawn.rod])
def test_an_offset_hides_nothing(kind):
    case = kind(np.random.default_rng(1))
    truths = np.array([case.exact(mu)["state"] for mu in MUS])
    assert share_of_variation(nirom.fit(case.problem).predict(MUS).state.values, truths) < 0.01


def test_a_pressure_wave_by_its_velocity():
    def velocity(x, t, mu):
        return (5 + mu[0]) * np.array([x[1] - 101325, 101325 - x[0]])

    rom = nirom.fit(nirom.Problem(velocity, lambda mu: [101327 + mu[1], 101325], drawn.unit(2), 1))
    angles = (5 + MUS[:, :1]) * TIMES
    truths = 101325 + (2 + MUS[:, 1, None, None]) * np.stack([np.cos(angles), -np.sin(angles)], axis=-1)
    assert share_of_variation(rom.predict(MUS).state.values, truths) < 0.01


def test_a_steady_offset_and_one_in_stored_runs_of_single_precision():
    def solve(mu):
        return 300 + np.sin(3 * X * mu[0] + mu[1]) / 2

    mus = np.array(np.meshgrid(*[np.linspace(0, 1, 6)] * 2)).reshape(2, -1).T
    stored = [{"mu": mu, "state": solve(mu).astype(np.float32)} for mu in mus]
    truths = np.array([solve(mu) for mu in MUS])[:, None]
    for rom in (nirom.fit(drawn.steady(solve, 2).problem), nirom.fit(snapshots=stored, steady=True)):
        assert share_of_variation(rom.predict(MUS).state.values[:, None], truths) < 0.01


def test_a_probe_in_a_tail_is_held_to_its_own_variation_and_its_error_is_stated():
    case = drawn.plume(np.random.default_rng(1))
    rom, truths = nirom.fit(case.problem), np.array([case.exact(mu)["tail"] for mu in MUS])
    assert share_of_variation(rom.sweep(MUS, TIMES)["tail"].values[..., None], truths[..., None]) < 0.01
    assert (
        rom.info["errors"]["tail"]["largest"] < 0.02 * truths.max()
        and "tail" in str(rom).split("worst errors")[1]
    )


@pytest.mark.parametrize("noise", [1e-12, 1e-5])
def test_what_varies_by_white_noise_alone_is_a_constant(noise):
    rng = np.random.default_rng(0)

    def solve(mu, t):
        return {
            "u": np.exp(-(1 + mu[0]) * (1 + X) * t),
            "rho": 1000 * (1 + noise * rng.normal(size=(len(t), 50))),
        }

    assert nirom.fit(of_runs(solve, outputs={"mass": {"mean": "rho"}})).info["full_runs"] < 25


@pytest.mark.slow
def test_a_steady_field_that_varies_by_the_solvers_error_alone_is_found_to_be_a_constant():
    def solve(mu):
        return {
            "u": 2 + np.sin(mu[0] + mu[1] * X),
            "rho": 1000 + 2e-3 * np.sin(1e5 * (mu[0] + 3 * mu[1]) * (1 + X)),
        }

    rom = nirom.fit(nirom.Problem(solve=solve, parameters=drawn.unit(2), steady=True))
    assert rom.info["noisy"] == ["rho"] and rom.predict(MUS).trusted.all() and "solver's noise" in str(rom)


@pytest.mark.parametrize("method", ["interpolation", "dynamics"])
def test_an_absolute_tolerance_holds_in_every_cell_at_every_time(method):
    rates = 3 * RATES**2
    rom = nirom.fit(decay(rates, initial_state=np.full(12, 500.0)), absolute_tolerance=0.05, method=method)
    ks = np.linspace(1, 2, 30)
    errors = np.abs(
        rom.predict(ks[:, None]).state.values - 500 * np.exp(-ks[:, None, None] * np.outer(TIMES, rates))
    )
    assert 0.05 / 30 < errors.max() < 0.05
    assert contents_of(rom).audit.course.max() == pytest.approx(1e-3 * rom.info["validation_share"])
    assert rom.info["absolute_tolerance"] == {"state": 0.05} and "0.05 absolute in state: met" in str(rom)


def easy_and_hard(mu, t):
    return {
        "easy": np.exp(-(1 + mu[0] + mu[1] * X) * t),
        "hard": 1.5 + np.tanh((X - (0.3 + mu[0] / 2) * t - mu[1] / 5) / 0.1),
    }


@pytest.mark.slow
def test_a_mapping_holds_just_what_it_names_and_costs_less():
    problem = of_runs(easy_and_hard, outputs={"mean": {"mean": "hard"}, "end": {"easy": np.eye(50)[-1]}})
    whole, named = nirom.fit(problem), nirom.fit(problem, {"mean": 1e-3, "end": 1e-3})
    assert named.info["full_runs"] < whole.info["full_runs"] and named.modes < whole.modes
    assert named.info["tolerance"] == {"mean": 1e-3, "end": 1e-3} and named.validation_error < 1e-3
    assert named.info["errors"]["hard"]["relative"] > 1e-3
    for mu in MUS:
        run, truth = named.predict(mu), nirom.simulate(problem, mu)
        assert all(np.abs(run[name] / truth[name] - 1).mean() < 1e-3 for name in named.outputs)


@pytest.mark.slow
@pytest.mark.parametrize("output", [{"max": "state"}, wide({"max": "state", "over": "time"})])
def test_the_peak_of_the_weld_meets_its_own_tolerance(output):
    problem = replace(gallery.weld(), outputs={"peak": output})
    rom = nirom.fit(problem, {"peak": 1e-3})
    for mu in problem.box.from_unit(MUS[:5]):
        assert np.abs(rom.predict(mu).peak / nirom.simulate(problem, mu).peak - 1).mean() < 1e-3


def test_a_miss_of_the_guard_says_which_quantity_it_is():
    case = drawn.warm_bump(np.random.default_rng(0))
    with pytest.warns(nirom.NiromWarning, match="not met: .* is off by .* a share of how much it varies"):
        rom = nirom.fit(case.problem, max_runs=6, method="interpolation")
    assert rom.validation_error < 1e-3


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"tolerance": {"frist": 1e-3}}, "Unknown field or output of a tolerance 'frist'.*first"),
        ({"tolerance": {}}, "name at least one"),
        ({"tolerance": {"first": 2}}, "give absolute_tolerance"),
        ({"absolute_tolerance": {"first": 0}}, "above zero"),
        ({"coverage": 99}, "must be below 1"),
        ({"coverage": 0.99, "max_runs": 200}, "takes 299 runs"),
        ({"coverage": 0.9, "modes": 2}, "Give a tolerance too"),
    ],
)
def test_what_cannot_be_asked_is_refused(asked, message):
    with pytest.raises(nirom.NiromError, match=message):
        nirom.fit(decay(outputs={"first": 0}), **asked)


@pytest.mark.parametrize(("runs", "failed"), [(3, 0), (12, 0), (299, 0), (40, 3)])
def test_the_share_that_could_be_wrong_is_the_binomial_bound(runs, failed):
    share = Record("auto", "box", validation_runs=runs, failed_checks=failed).unseen_share
    assert stats.binom.cdf(failed, runs, share) == pytest.approx(0.05)


def test_the_summary_says_what_the_checks_are_worth_and_a_coverage_buys_more():
    problem = drawn.steady(lambda mu: 2 + np.sin(mu[0] + mu[1] * drawn.X), 2).problem
    assert "checked on 12 runs; so up to 22.1% of the box could be wrong unseen, at 95%" in str(
        nirom.fit(problem)
    )
    facts = nirom.fit(problem, coverage=0.99).info
    assert facts["validation_runs"] == 299 and facts["unseen_share"] < 0.01 and facts["full_runs"] < 340


@pytest.mark.slow
@pytest.mark.thorough
def test_a_coverage_finds_a_bump_in_two_percent_of_the_box():
    case = drawn.rare_bump(np.random.default_rng(3))
    mus = np.random.default_rng(0).random((2000, 2))
    with warnings.catch_warnings(action="ignore"):
        runs = quiet_fit(case.problem, coverage=0.99, max_runs=420, method="interpolation").predict(mus)
    truths = np.array([case.problem.solve(mu) for mu in mus])
    errors = np.linalg.norm(runs.state.values - truths, axis=1) / np.linalg.norm(truths, axis=1)
    assert (runs.trusted.values & (errors > 2e-3)).mean() < 0.01


def test_a_config_and_the_flags_state_them_and_a_table_has_the_intervals(tmp_path):
    (tmp_path / "energy.py").write_text("def energy(state, mu):\n    return state @ state\n")
    rows = ["run,k"]
    for number, k in enumerate(np.linspace(1, 2, 12)):
        nirom.simulate(decay(RATES), [k]).to_netcdf(tmp_path / f"{number}.nc")
        rows.append(f"{number},{k}")
    (tmp_path / "cases.csv").write_text("\n".join(rows))
    (tmp_path / "nirom.yaml").write_text(
        "tolerance: {energy: 1e-3}\nproblems:\n  decay:\n"
        "    snapshots: {table: cases.csv, files: '{run}.nc'}\n"
        "    outputs: {energy: {function: 'energy.py:energy'}, least: {min: state, over: time}}\n"
    )
    summary = called("fit", "--absolute-tolerance", "least=1e-4", cwd=tmp_path).stdout
    assert "0.001 in energy, 0.0001 absolute in least: met" in summary
    called("predict", "rom.nc", "cases.csv", "--interval", "0.9", "-o", "out.csv", cwd=tmp_path)
    table = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(table.least, np.exp(-2 * table.k), atol=1e-4)
    assert (table.energy_lower < table.energy_upper).all() and table.estimated_error.max() < 1
