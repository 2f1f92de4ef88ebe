"""Fronts, waves, ignitions and chaos."""

import numpy as np
import pandas as pd
import pytest
from closed_forms import FRONT, cooling, front, runs_only, true_error
from support import error_of, plain_norm, wide, worst_error

import nirom
from nirom.basis.pod import pod
from nirom.basis.projection import project
from nirom.basis.trajectories import trajectories_of
from nirom.cli.main import main
from nirom.fom.runs import Run
from nirom.parameters import Box
from nirom.reductors.interpolation.splines import StaggeredKriging
from nirom.reductors.interpolation.time_warps import by_registration
from nirom.regression.gaussian_process import Covariance, GaussianProcess
from nirom.study import gallery
from nirom.surrogate import contents_of


@pytest.fixture(scope="module")
def moving():
    fields = {"even": slice(0, None, 2), "odd": slice(1, None, 2)}
    return nirom.fit(runs_only(front, FRONT, fields=fields, outputs={"a": 100, "b": 200}))


@pytest.mark.slow
def test_a_front_is_followed_from_few_runs_in_windows_of_few_modes(moving):
    assert moving.info["settings"]["clock"] == "matched" and moving.info["full_runs"] <= 60
    assert true_error(moving, front) < min(1e-3, 3 * moving.validation_error)
    assert contents_of(moving).dynamics.frames.shape[1] < moving.modes / 2


@pytest.mark.parametrize("times", [None, [0.0], [0.31, 0.31, 0.9], np.linspace(0, 1, 37)])
def test_windows_outputs_and_fields_give_what_the_whole_basis_does(moving, times):
    mus, contents = [[0.35, 0.2], [0.8, 1.0]], contents_of(moving)
    runs = moving.predict(mus, times)
    expected = contents.reference + runs.reduced.values @ contents.vectors.T
    np.testing.assert_allclose(runs.state, expected, atol=1e-10)
    np.testing.assert_allclose(moving.sweep(mus, runs.time).b, expected[..., 200], atol=1e-10)
    odd = moving.predict(mus[1], times, fields="odd")
    np.testing.assert_allclose(odd.state, expected[1][:, odd.dof], atol=1e-10)
    np.testing.assert_allclose(moving.lift(runs.reduced, ["even"]), expected[..., ::2], atol=1e-10)
    assert odd.dof.values.tolist() == list(range(1, 301, 2)) and moving.fields == ("even", "odd")


@pytest.mark.parametrize(
    ("fields", "message"), [("od", "Did you mean 'odd'"), ([], "use sweep"), (3, "a name")]
)
def test_bad_fields(moving, fields, message):
    with pytest.raises(nirom.NiromError, match=message):
        moving.predict([0.5, 0.5], fields=fields)


def test_the_command_line_writes_one_field(moving, tmp_path):
    moving.save(tmp_path / "rom.nc")
    (tmp_path / "mu.csv").write_text("speed,decay\n0.5,0.5\n")
    files = [str(tmp_path / name) for name in ("rom.nc", "mu.csv", "out.csv")]
    assert not main(["predict", *files[:2], "-o", files[2], "--times", "0.4", "--fields", "odd"])
    table = pd.read_csv(files[2])
    assert "state_2" not in table and table.state_3[0] == pytest.approx(front([0.5, 0.5], [0.4])[0, 3], 5e-3)


def test_changing_one_prediction_changes_no_other(moving):
    first = moving.predict([0.5, 0.5])
    first.state.attrs["units"], first.time.attrs["units"], first["more"] = "K", "s", 1
    first.state.values[:] = 0
    second = moving.predict([0.5, 0.5])
    assert "units" not in {*second.state.attrs, *second.time.attrs} and "more" not in second
    assert second.state.min() > 0.9


@pytest.mark.parametrize("power", [1.0, 0.7])
def test_registered_time_warps_bring_the_front_to_one_place(power):
    problem, times = runs_only(front, FRONT), np.linspace(0, 1, 401)
    mus = problem.box.from_unit(np.random.default_rng(0).random((16, 2)))
    runs = [Run.of(mu, times, front(mu, times ** (power ** mu[1]))) for mu in mus]
    problem.note_size(301)
    projected = project(runs, pod([run.load() for run in runs], np.ones(301), 80), plain_norm(problem))
    aligned = by_registration(problem.box, trajectories_of(problem, projected)[0], 1.0)
    clocks, mus = aligned.warps, np.array([run.mu for run in aligned.trajectories])
    reached = np.array([clock(np.array([0.1, 0.22])) for clock in clocks])
    places = mus[:, :1] * reached ** (power ** mus[:, 1:])
    assert reached.max() < 1 and np.ptp(places, axis=0).max() < 1 / 300
    assert min(clock(np.ones(1))[0] for clock in clocks) == pytest.approx(1)


def test_staggered_runs_give_at_each_stage_the_interpolation_of_those_that_reach_it():
    rng, counts = np.random.default_rng(0), np.array([7, 7, 5, 2, 1])
    covariance = Covariance(
        Box.from_ranges({"a": (0, 1), "b": (0, 1)}), 2, np.ones(2), np.full(2, 3.0), 1e-12
    )
    mus, values, points = rng.random((7, 2)), rng.normal(size=(7, 5, 3)), rng.random((4, 2))
    filled = StaggeredKriging(covariance, mus, counts).filled(values)
    for stage, count in enumerate(counts):
        whole, own = GaussianProcess(covariance, mus), GaussianProcess(covariance, mus[:count])
        expected = own.interpolant(values[:count, stage]).evaluate(points)
        np.testing.assert_allclose(whole.interpolant(filled[:, stage]).evaluate(points), expected, atol=1e-7)
        np.testing.assert_allclose(whole.deviations(points)[count - 1], own.deviations(points)[-1], atol=1e-7)


def test_a_full_run_ignites_on_time_from_a_trace_beside_a_large_unknown():
    def velocity(x, t, mu):
        return np.array([-1e5 * (x[0] - 1), mu[0] * x[1] * (1 - x[1])])

    problem = nirom.Problem(velocity, [1.0, 1e-11], {"rate": (40, 60)}, 1.0)
    run = nirom.simulate(problem, [50])
    burnt = 1 / (1 + (1e11 - 1) * np.exp(-50 * run.time.values))
    assert error_of(run.state.values, np.column_stack([np.ones(201), burnt]), run.time.values) < 2e-5


@pytest.mark.parametrize(
    ("name", "norm"),
    {
        "sod": 34.761,
        "brusselator": 33.039,
        "porous": 2.1732,
        "membrane": 20.845,
        "weld": 24.481,
        "wall": 8.031,
    }.items(),
)
def test_the_gallery_has_the_final_norms_of_another_implementation(name, norm):
    problem = getattr(gallery, name)()
    assert np.linalg.norm(nirom.simulate(problem, problem.box.centre).state[-1]) == pytest.approx(norm, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sod", wide("porous")])
def test_a_shock_and_a_kink_take_no_samples(name):
    problem = getattr(gallery, name)()
    rom = nirom.fit(problem)
    assert not rom.info["samples"] and worst_error(rom, problem, 5) < 1e-3


def lorenz63(x, t, mu):
    return np.array([10 * (x[1] - x[0]), x[0] * (mu[0] - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["dynamics", "interpolation"])
def test_chaos_is_named_and_costs_few_runs(method):
    with pytest.warns(nirom.NiromWarning, match="nearby runs part ways"):
        rom = nirom.fit(nirom.Problem(lorenz63, [1.0, 5, 20], {"r": (27, 29)}, 25.0), method=method)
    with pytest.warns(nirom.NiromWarning, match="not trusted"):
        assert not rom.predict([28]).trusted
    assert rom.info["limit"] == "sensitivity" and rom.info["full_runs"] < 35


def test_an_easy_problem_takes_twelve_runs(small_heat):
    rom = nirom.fit(small_heat)
    assert rom.info["full_runs"] <= 12 and worst_error(rom, small_heat) < min(1e-3, 3 * rom.validation_error)


@pytest.mark.slow
def test_waves_of_two_speeds_turn_from_interpolation_to_their_affine_velocity():
    rates = 2 * np.pi * np.arange(1, 16) ** 0.8

    def velocity(x, t, mu):
        return np.append(rates * np.resize(mu, 15) * x[15:], -rates * np.resize(mu, 15) * x[:15])

    def exact(mu, times):
        phases = np.outer(times, rates * np.resize(mu, 15))
        return np.hstack([np.cos(phases), -np.sin(phases)]) / np.tile(rates, 2)

    ranges = {"a": (0.5, 1.5), "b": (0.5, 1.5)}
    rom = nirom.fit(nirom.Problem(velocity, exact([1, 1], [0])[0], ranges, 2.0, solve=exact))
    methods = [entry.measured["method"] for entry in contents_of(rom).history if "method" in entry.measured]
    assert (methods[0], methods[-1]) == ("interpolation", "dynamics")
    assert rom.info["full_runs"] < 70 and true_error(rom, exact) < 1e-3


def test_runs_may_have_a_break_that_the_first_lacks():
    def solve(mu, times):
        return cooling(mu, times) + np.maximum(times - 1 / mu[1], 0)[:, None]

    ranges = {"k": (0.01, 0.05), "third": (0.4, 1.4)}
    problem = runs_only(solve, ranges, breaks=lambda mu: [1 / mu[1]] * bool(mu[1] > 1))
    assert true_error(nirom.fit(problem, method="interpolation"), solve) < 1e-3
