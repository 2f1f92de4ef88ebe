"""The compiled integrators and the surrogate's interface, on systems with closed forms."""

import copy
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from support import DATA, by_hand

import nirom
from nirom.runtime.engine import Engine
from nirom.runtime.path import IMPLICIT_FROM
from nirom.surrogate import contents_of

RICCATI = {(2, 1, 1): [-1]}  # r' = -k t r^2, so r = 1 / (1 + k t^2 / 2)
BLOW_UP = {(2, 1): [1]}  # r' = k r^2, so r = 1 / (1 - k t)
ROTATION = {(0, 1, 1): [1, 0], (1, 0, 1): [0, -1], (2, 0, 0): [-0.1, 0]}


@pytest.mark.parametrize(("integrator", "order"), [("rk4", 4), ("be_newton", 1), ("be_fixed_point", 1)])
def test_order_of_convergence(integrator, order):
    errors = [
        abs(by_hand(RICCATI, [1]).integrate([2.0], integrator, steps)[-1, 0] - 0.5) for steps in (40, 80)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


def test_backward_euler_solves_its_equation():
    rom = by_hand({(3, 1): [-1e4]}, [1])
    path = rom.integrate([1.0], "be_newton", 50)[:, 0]
    np.testing.assert_allclose(path[1:] + 0.02 * 1e4 * path[1:] ** 3, path[:-1], rtol=1e-8)
    with pytest.raises(nirom.DivergenceError):
        rom.integrate([1.0], "be_fixed_point", 50)


@pytest.mark.parametrize("integrator", ["auto", "rk4"])
def test_dense_output(integrator):
    times = np.sort(np.append(np.random.default_rng(0).random(50), [0, 0, 1]))
    path = by_hand(RICCATI, [1]).integrate([1.5], integrator, times=times)
    np.testing.assert_allclose(path[:, 0], 1 / (1 + 0.75 * times**2), atol=1e-8)


@pytest.mark.parametrize("error", [1e-5, 1e-8])
def test_auto_turns_implicit_on_a_stiff_system_and_keeps_its_tolerance(error):
    # r1' = -1e6 (r1 - t^2 - r2^2), r2' = -k r2 r1
    rom = by_hand(
        {(1, 0, 0, 0): [-1e6, 0], (0, 0, 2, 0): [1e6, 0], (0, 2, 0, 0): [1e6, 0], (1, 1, 0, 1): [0, -1]},
        [0, 1],
        error=error,
    )
    engine = Engine(contents_of(rom).dynamics, most_steps=1500)
    path, report, _ = engine.run_one(np.ones(1), engine.schedule("auto", None, None))
    options = {"method": "Radau", "t_eval": np.linspace(0, 1, 201), "rtol": 1e-11, "atol": 1e-12}
    truth = solve_ivp(
        lambda t, r: [-1e6 * (r[0] - t**2 - r[1] ** 2), -r[0] * r[1]], (0, 1), [0, 1], **options
    )
    assert report[IMPLICIT_FROM] < 1e-3
    np.testing.assert_allclose(path[:, 1], truth.y[1], atol=10 * error)
    np.testing.assert_allclose(path[:, 0], truth.y[0], atol=300 * error)  # between steps the order is lower


def test_the_map_is_iterated_and_has_no_velocity():
    rom = by_hand({(1, 1): [-1]}, [1], map_steps=50)
    np.testing.assert_allclose(rom.integrate([1.0], steps=10)[:, 0], 0.98 ** np.arange(0, 51, 5))
    for call in (lambda: rom.integrate([1.0], "rk4"), lambda: rom.velocity([1.0], 0, [1])):
        with pytest.raises(nirom.NiromError, match="discrete-time map"):
            call()


@pytest.mark.parametrize("integrator", ["auto", "rk4"])
def test_divergence_names_the_time_and_the_parameter(integrator):
    with pytest.raises(nirom.DivergenceError, match="k = 2") as caught:
        by_hand(BLOW_UP, [1]).integrate([2.0], integrator)
    assert caught.value.time == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(("integrator", "runs"), [("auto", 5), ("rk4", 5), ("rk4", 1203)])
def test_divergence_in_a_batch_marks_that_member_alone(integrator, runs):
    mu = np.full((runs, 1), 0.5)
    mu[2] = 2
    with pytest.warns(nirom.NiromWarning, match=f"1 of {runs} runs diverged.*run 2.*k = 2"):
        batch = by_hand(BLOW_UP, [1]).predict(mu, integrator=integrator, steps=200)
    np.testing.assert_array_equal(batch.diverged, np.arange(runs) == 2)
    np.testing.assert_array_equal(batch.trusted, np.arange(runs) != 2)
    np.testing.assert_allclose(np.delete(batch["first"][:, -1].values, 2), 2, rtol=1e-7)
    assert np.isnan(batch.state[2, -1, 0]) and np.isfinite(batch.state[2, 90, 0])


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("terms", "start"), [(ROTATION, [1, 0.5]), (RICCATI, [1])])
def test_vectorised_batches_equal_single_runs(terms, start, threads):
    rom, mu = by_hand(terms, start), np.random.default_rng(0).uniform(0.5, 2, (1501, 1))
    singles = [rom.integrate(point, "rk4", 30) for point in mu]
    np.testing.assert_allclose(rom.integrate(mu, "rk4", 30, threads=threads), singles, atol=1e-13)


def test_every_form_integrates_as_a_python_loop_over_its_velocity_does(any_rom):
    mu, dt, r = [9.3, 9.8], 2 / 40, np.zeros(3)
    for _ in range(40):
        k1 = any_rom.velocity(r, 0, mu)
        k2 = any_rom.velocity(r + dt / 2 * k1, 0, mu)
        k3 = any_rom.velocity(r + dt / 2 * k2, 0, mu)
        r = r + dt / 6 * (k1 + 2 * k2 + 2 * k3 + any_rom.velocity(r + dt * k3, 0, mu))
    np.testing.assert_allclose(any_rom.integrate(mu, "rk4", 40)[-1], r, atol=1e-9)
    np.testing.assert_allclose(any_rom.integrate(np.tile(mu, (1000, 1)), "rk4", 40)[-1, -1], r, atol=1e-9)
    np.testing.assert_allclose(any_rom.integrate(mu, "be_fixed_point")[-1], r, atol=0.05 * np.linalg.norm(r))
    with pytest.raises(nirom.NiromError, match="finite"):
        any_rom.integrate([9.3, np.nan])


def test_newton_is_refused_without_a_jacobian():
    with pytest.raises(nirom.NiromError, match="needs a Jacobian.*be_fixed_point"):
        nirom.load(DATA / "format_1_trees.nc").integrate([9.5, 9.5], "be_newton")


@pytest.mark.parametrize(
    ("mu", "times", "why"),
    [(0.4, None, "parameters leave"), (0.5, [0, 1.1], "times pass"), (0.61, None, "path leaves")],
)
def test_leaving_what_was_trained_is_not_trusted(mu, times, why):
    rom = by_hand(BLOW_UP, [1])
    assert rom.predict([0.59]).trusted  # it ends at 2.44, within a quarter of the region's half-width of 2
    with pytest.warns(nirom.NiromWarning, match=why):
        assert not rom.predict([mu], times).trusted


@pytest.mark.slow
def test_sweep_gives_the_outputs_of_predict():
    rom, mu = by_hand(RICCATI, [1]), np.linspace(0.5, 2, 45_000)
    swept = rom.sweep({"k": mu})
    np.testing.assert_allclose(swept["first"][:, 0], 1 / (1 + mu / 2), atol=1e-8)
    assert swept.trusted.all() and "state" not in swept


def test_ways_of_giving_mu_and_copies_agree():
    rom = by_hand(ROTATION, [1, 0])
    expected = rom.integrate([1.0])
    for mu in (1, (1,), {"k": 1}, np.ones(1, dtype=np.float32)):
        np.testing.assert_array_equal(copy.deepcopy(rom).integrate(mu), expected)
    assert rom.integrate(np.empty((0, 1))).shape == (0, 201, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": np.array([0.5, 0.2])}, "increasing"),
        ({"times": np.array([-1.0, 0.2])}, "at or after 0"),
        ({"times": np.array([0.0, np.nan])}, "finite"),
        ({"times": []}, "non-empty"),
        ({"times": [1e30]}, "steps"),
        ({"steps": 2.5}, "whole number"),
        ({"integrator": ["rk4"]}, "Valid choices"),
        ({"mu": np.ones((10**6, 1)), "steps": 10**5}, "past the limit of 8 GiB"),
    ],
)
def test_bad_calls(options, message):
    with pytest.raises(nirom.NiromError, match=message):
        by_hand(RICCATI, [1]).integrate(**{"mu": [1.0]} | options)


@pytest.mark.slow
def test_it_runs_without_the_training_libraries_and_compiles_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, tempfile, nirom\n"
        "for name in sys.argv[1:]:\n"
        "    nirom.load(name).predict([9.5, 9.5])\n"
        "assert not {'sklearn', 'pysindy', 'matplotlib'} & set(sys.modules)\n"
        "def refuse(*a, **k): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"
        "from nirom.runtime.jit import entry\n"
        "@entry\ndef twice(x: int): return 2 * x\n"
        "assert twice.compile() and twice(3) == 6 and twice.run.stats.cache_path is None\n"
    )
    files = [DATA / f"format_1_{form}.nc" for form in ("polynomial", "kernel")]
    subprocess.run([sys.executable, tmp_path / "script.py", *files], check=True)


@pytest.mark.thorough
def test_it_runs_on_a_plain_cpu_with_no_cache_and_without_the_training_libraries():
    script = (
        "import sys, tempfile, numpy as np, nirom\n"
        "def refuse(*a, **k): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"
        "for name in sys.argv[1:]:\n"
        "    print(nirom.load(name).integrate(np.full((1000, 2), 9.5), 'rk4', 50)[-1, -1, 0])\n"
        "assert not any(own._cache for own in sys.modules['nirom.runtime.jit'].ENTRIES.values())\n"
        "assert not {'sklearn', 'pysindy', 'matplotlib'} & set(sys.modules)\n"
    )
    files = [DATA / f"format_1_{form}.nc" for form in ("polynomial", "kernel")]
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    done = subprocess.run(
        [sys.executable, "-c", script, *files], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    expected = [nirom.load(file).integrate([9.5, 9.5], "rk4", 50)[-1, 0] for file in files]
    np.testing.assert_allclose(np.array(done.stdout.split(), float), expected, rtol=1e-9)


@pytest.mark.parametrize("times", [None, [0.0, 0.37], [1.4]])
def test_auto_across_lanes_gives_each_run_as_it_is_alone(times, monkeypatch):
    """r0' = k (1 - t^2 / 2 - r0) is stiff for a large k, and r1' = k r1^2 / 3000 blows up."""
    terms = {
        (1, 0, 0, 1): [-1, 0],
        (0, 0, 0, 1): [1, 0],
        (0, 0, 2, 1): [-0.5, 0],
        (0, 2, 0, 1): [0, 1 / 3000],
    }
    rom, mus = by_hand(terms, [0.0, 1.0], (1, 1e4), error=1e-6), np.geomspace(1, 1e4, 1003)[:, None]
    with warnings.catch_warnings(action="ignore"):
        together = rom.integrate(mus, times=times, threads=1)
        assert vars(rom._predictor.runner)["_lane_kernel"]
        monkeypatch.setattr("nirom.runtime.engine.FEWEST_IN_LANES", 10**9)
        np.testing.assert_allclose(together, rom.integrate(mus, times=times), rtol=1e-6, atol=1e-9)
    end = (times or [1])[-1]
    np.testing.assert_allclose(together[:700, -1, 1], 1 / (1 - mus[:700, 0] * end / 3000), rtol=1e-4)
    assert np.isnan(together[-1, -1]).all()


def test_predictions_share_nothing_that_can_be_changed():
    rom = by_hand({(1, 1): [-1.0]}, [1.0])
    first = rom.predict([1.0])
    for name in ("time", "state"):
        first[name].attrs["units"] = "s"
    first.attrs["note"], first["extra"] = "mine", 1
    second = rom.predict([1.0])
    xr.testing.assert_identical(second, xr.Dataset(second.data_vars, second.coords))
    assert not second.attrs and "extra" not in second
    assert "units" not in second.time.attrs | second.state.attrs
    assert float(second["first"].sel(time=1.0)) == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("size", [2, 7, 8, 9, 21])
def test_an_implicit_step_inverts_a_matrix_that_needs_pivots(size):
    rng = np.random.default_rng(size)
    matrix, start = (
        np.eye(size) + 50 * rng.standard_normal((size, size)) * (1 - np.eye(size)),
        rng.random(size),
    )
    terms = {(*np.eye(size, dtype=int)[j], 0): matrix[:, j] for j in range(size)}
    path = by_hand(terms, start).integrate([1.0], "be_newton", 1)
    np.testing.assert_allclose(path[1], np.linalg.solve(np.eye(size) - matrix, start), atol=1e-10)


@pytest.mark.parametrize("mu", [[1.0], [[1.0], [1.5]]], ids=["one", "batch"])
def test_a_dataset_is_as_xarray_would_make_it_and_shares_no_attributes(mu, monkeypatch):
    rom = by_hand(ROTATION, [1, 0.5])
    changed = rom.predict(mu)
    changed.state.attrs["units"] = changed.time.attrs["units"] = changed.state.encoding["zlib"] = "mine"
    quick = rom.predict(mu)
    monkeypatch.setattr("nirom.fom.datasets._KNOWN", False)
    xr.testing.assert_identical(quick, rom.predict(mu))
    assert (
        "mine" not in (*quick.state.attrs.values(), *quick.time.attrs.values()) and not quick.state.encoding
    )
