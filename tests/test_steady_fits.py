"""Fits of steady problems, against closed forms and direct solves."""

import numpy as np
import pytest
from support import assert_same_model, few, quiet_fit

import nirom
from nirom.study import gallery
from nirom.surrogate import contents_of

X = np.linspace(0, 1, 31)[1:-1]
RANGES = {"width": (0.2, 0.4), "place": (0.4, 0.6)}


def steady(solve, parameters=RANGES, **others):
    return nirom.Problem(solve=solve, parameters=parameters, steady=True, **others)


def bump(mu):
    return 1 + np.exp(-(((X - mu[1]) / mu[0]) ** 2))


def layered(mu):
    """A rod of four conductivities under two loads, by finite differences."""
    faces = mu[np.arange(30) * 4 // 30]
    matrix = np.diag(faces[1:] + faces[:-1]) - np.diag(faces[1:-1], 1) - np.diag(faces[1:-1], -1)
    return np.linalg.solve(matrix, 1 + mu[4] * X)


LAYERS = {f"k{i}": (0.1, 1) for i in range(4)} | {"slope": (-1, 1)}


def points(problem, count, seed):
    return problem.box.from_unit(np.random.default_rng(seed).random((count, problem.box.axes)))


def worst(rom, problem, count=30):
    """Return the worst relative error of any field, at parameters that the fit has not seen."""
    errors = []
    for mu in points(problem, count, 99):
        ours, theirs = rom.predict(mu), nirom.simulate(problem, mu)
        errors += [
            np.linalg.norm(ours[f] - theirs[f]) / np.linalg.norm(theirs[f]) for f in rom.fields or ["state"]
        ]
    return max(errors)


@pytest.mark.parametrize("method", ["auto", "interpolation", "equation"])
def test_the_tolerance_is_met_and_the_validation_error_is_honest(method, tmp_path):
    problem = steady(bump, outputs={"middle": 14})
    nirom.fit(problem, method=method).save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")
    assert rom.steady and method in ("auto", rom.info["method"]) and rom.info["full_runs"] < 50
    assert rom.validation_error / 3 < worst(rom, problem) < min(1e-3, 3 * rom.validation_error)
    assert rom.sweep([[0.3, 0.45]]).middle.item() == pytest.approx(bump([0.3, 0.45])[14], rel=2e-3)


@pytest.mark.slow
def test_a_linear_problem_gets_its_equation_with_the_right_parameters_in_the_matrix():
    problem = steady(layered, LAYERS)
    rom = nirom.fit(problem, 1e-4)
    assert rom.info["method"] == "equation" and rom.info["full_runs"] < 100 and worst(rom, problem) < 1e-4
    assert set(rom.info["settings"]["matrices"]) >= {"k0", "k1", "k2", "k3"}


def test_an_equation_that_is_affine_in_reciprocals_is_found_exactly():
    coupling = np.array([[2.0, 1], [1, 3]])

    def solve(mu):
        return np.linalg.solve(coupling / mu[0] + np.diag([1, 5]) * mu[1], [1, -2])

    problem = steady(solve, {"resistance": (0.5, 20), "loss": (0, 3)})
    rom = nirom.fit(problem, 1e-5, method="equation")
    assert contents_of(rom).dynamics.response.powers.tolist() == [-1, 1] and worst(rom, problem) < 1e-5


@pytest.mark.parametrize("load", [(1, 10), (-2, 2)])
def test_a_power_law_is_found_and_costs_almost_no_runs(load):
    def solve(mu):
        return {"stress": mu[1] * bump([mu[0], 0.5]), "sag": mu[1] / mu[2] ** 0.8 * X / (mu[0] + X)}

    shape = {"radius": (0.2, 0.4)}
    alone = nirom.fit(steady(lambda mu: solve([mu[0], 1, 1]), shape), method="interpolation")
    problem = steady(solve, shape | {"load": load, "modulus": (1, 30)})
    rom = nirom.fit(problem, method="interpolation")
    laws = np.unique(contents_of(rom).dynamics.laws[:, 1:].round(3), axis=0)
    assert laws.tolist() == [[1, -0.8], [1, 0]] and worst(rom, problem) < 1e-3
    assert rom.info["full_runs"] <= alone.info["full_runs"] + 16


def test_stored_runs_are_cross_validated_and_trusted_only_among_them():
    problem = steady(bump)
    runs = [{"mu": dict(zip(RANGES, mu, strict=True)), "state": bump(mu)} for mu in points(problem, 40, 0)]
    rom = nirom.fit(snapshots=runs, steady=True, tolerance=3e-3, parameters=RANGES | {"place": (0.4, 0.9)})
    assert rom.info["validation_kind"] == "cross-validated" and rom.info["full_runs"] == 0
    np.testing.assert_allclose(rom.predict([0.31, 0.52]).state, bump([0.31, 0.52]), rtol=1e-3)
    with pytest.warns(nirom.NiromWarning, match="do not lie densely"):
        assert not rom.predict([0.3, 0.85]).trusted


def test_stored_runs_of_a_middling_size_give_all_the_accuracy_that_they_hold():
    x = np.linspace(0, 1, 5000)
    runs = [{"mu": [k], "state": 1 / (k + x)} for k in np.geomspace(1, 3, 14)]
    rom = nirom.fit(snapshots=runs, steady=True)
    np.testing.assert_allclose(rom.predict([1.7]).state, 1 / (1.7 + x), rtol=1e-6)


def test_a_failing_corner_a_zero_field_and_a_single_number():
    def solve(mu):
        if mu[0] > 0.39 and mu[1] > 0.59:
            raise RuntimeError("no convergence")
        return {"drag": np.exp(mu[0] * mu[1]), "leak": np.zeros(3), "shape": bump(mu)}

    with pytest.warns(nirom.NiromWarning, match="failed at width = 0.4, place = 0.6"):
        rom = nirom.fit(steady(solve))
    run = rom.predict([0.25, 0.45])
    assert float(run.drag) == pytest.approx(np.exp(0.25 * 0.45), rel=1e-3) and not run.leak.any()


def test_pinned_modes_a_small_budget_and_a_box_of_one_point():
    assert nirom.fit(steady(bump), modes=3).modes == 3
    with pytest.warns(nirom.NiromWarning, match="limit is the budget.*would help most at width"):
        assert nirom.fit(steady(bump), 1e-6, max_runs=8).info["full_runs"] == 8
    rom = nirom.fit(steady(bump, {"width": (0.3, 0.3), "place": (0.5, 0.5)}))
    assert rom.info["validation_kind"] == "exact"
    np.testing.assert_allclose(rom.predict([0.3, 0.5]).state, bump([0.3, 0.5]))


@pytest.mark.slow
def test_a_store_and_workers_give_the_same_model_and_a_large_one_is_condensed(tmp_path):
    problem = steady(lambda mu: np.repeat(1 + np.exp(-(((X - mu[1]) / mu[0]) ** 2)), 200))
    first = nirom.fit(problem, store=tmp_path, workers=2)
    assert_same_model(again := nirom.fit(problem, store=tmp_path), first)
    assert again.info["reused_runs"] == again.info["full_runs"] and worst(again, problem) < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "dynamics"}, "no dynamics.*'equation'"),
        ({"model": "sindy"}, "no dynamics"),
        ({"steady": False}, "Set it in the Problem"),
        ({"steady": "yes"}, "True or False"),
        ({"modes": 40}, "only 29 unknowns"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(nirom.NiromError, match=message):
        nirom.fit(steady(bump), **options)


def test_an_equation_is_for_steady_problems_only():
    with pytest.raises(nirom.NiromError, match="is for steady problems"):
        quiet_fit(nirom.problems.heat2d(nodes=5), method="equation")


@pytest.mark.slow
@pytest.mark.parametrize("name", few(["plate", "bratu", "blocks"], "plate"))
def test_the_gallery(name):
    problem = getattr(gallery, name)()
    rom = nirom.fit(problem)
    assert rom.info["full_runs"] <= {"blocks": 200}.get(name, 80) and worst(rom, problem, 10) < 1e-3
