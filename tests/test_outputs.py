"""Outputs that are not linear: extremes of a field, and functions of the state."""

import pickle
from dataclasses import replace

import exported
import fmpy
import numpy as np
import pytest
from support import RATES, decay, needs, quiet_fit

import nirom
from nirom.surrogate import contents_of

X = np.linspace(0, 1, 600)
TIMES = np.linspace(0, 1, 201)
OUTPUTS = {
    "peak": {"max": "T"},
    "mean": {"mean": "T"},
    "coldest": {"min": "T"},
    "ever": {"max": "T", "over": "time"},
    "least_mean": {"min": "mean", "over": "time"},
    "energy": lambda state, mu: mu[1] * np.mean(state["T"] ** 2),
}


def spot(mu, t):
    t = np.asarray(t)[:, None]
    return 1 + X / 5 + mu[1] * np.sin(2.5 * t + 0.2) * np.exp(-(((X - 0.2 - mu[0] * t) / 0.2) ** 2))


def exact(mu, times=TIMES):
    x, whole = spot(mu, times), spot(mu, TIMES)
    return {
        "peak": x.max(axis=1),
        "mean": x.mean(axis=1),
        "coldest": x.min(axis=1),
        "ever": whole.max(),
        "least_mean": whole.mean(axis=1).min(),
        "energy": mu[1] * (x**2).mean(axis=1),
    }


def moving(**changes):
    arguments = {"parameters": {"v": (0.3, 0.5), "q": (1, 2)}, "t_final": 1, "outputs": OUTPUTS}
    return nirom.Problem(solve=lambda mu, t: {"T": spot(mu, t)}, **arguments | changes)


@pytest.fixture(scope="module")
def rom(tmp_path_factory):
    path = tmp_path_factory.mktemp("outputs") / "rom.nc"
    nirom.fit(moving(), dict.fromkeys(OUTPUTS, 1e-3) | {"T": 1e-2}).save(path)
    return nirom.load(path)


def assert_outputs(found, truth, rtol=2e-3):
    for name, values in truth.items():
        np.testing.assert_allclose(found[name], values, rtol, err_msg=name)


def test_the_full_model_gives_them_exactly():
    run = nirom.simulate(moving(), [0.4, 1.5])
    assert_outputs(run, exact([0.4, 1.5]), 1e-13)
    assert run.ever.dims == () and run.peak.dims == ("time",)


def test_predict_and_sweep_give_them_and_an_extreme_over_time_is_of_the_whole_run(rom):
    mus = np.random.default_rng(0).uniform([0.3, 1], [0.5, 2], (8, 2))
    runs, swept = rom.predict(mus), rom.sweep(mus, [0.1, 0.2], interval=0.9)
    assert rom.outputs == tuple(OUTPUTS) and swept.ever.dims == swept.ever_upper.dims == ("run",)
    for k, mu in enumerate(mus):
        assert_outputs(runs.isel(run=k), exact(mu))
        assert_outputs(swept.isel(run=k), exact(mu, [0.1, 0.2]))
    np.testing.assert_allclose(runs.peak, runs["T"].values.max(axis=2), 2e-4)


def test_an_extreme_needs_few_of_the_cells(rom):
    assert max(len(peak.offsets) for peak in contents_of(rom).peaks) < len(X) / 2


def test_a_stepper_keeps_the_extreme_so_far_even_in_long_steps(rom):
    stepper, truth = rom.stepper([0.4, 1.5]), spot([0.4, 1.5], TIMES)
    assert stepper.advance(0.25)["ever"] == pytest.approx(truth[:51].max(), 2e-3)
    twin = pickle.loads(pickle.dumps(stepper))
    assert_outputs(twin.advance(0.75), exact([0.4, 1.5], [1.0]))
    assert twin.outputs["ever"] > 1.2 * twin.outputs["peak"]
    twin.reset()
    assert twin.outputs["ever"] == pytest.approx(truth[0].max(), 2e-3)


def in_c(rom, folder, mu):
    library = exported.build(rom, folder)
    values = np.empty((len(TIMES), len(rom.outputs)))
    for state, row in zip(exported.integrate(library, mu, TIMES, rom.modes)[1], values, strict=True):
        library.rom_outputs(state.ctypes, row.ctypes)
    return dict(zip(rom.outputs, values.T, strict=True))


@needs("cc")
def test_c_and_the_fmu_give_the_same(rom, tmp_path):
    run, found = rom.predict([0.4, 1.5]), in_c(rom, tmp_path, [0.4, 1.5])
    assert_outputs(
        found | {"ever": found["ever"].max()},
        {k: run[k] for k in ("peak", "coldest", "energy", "ever")},
        1e-10,
    )
    rom.export(tmp_path / "rom.fmu")
    last = fmpy.simulate_fmu(tmp_path / "rom.fmu", start_values={"v": 0.4, "q": 1.5}, output_interval=0.5)[-1]
    assert_outputs(last, {name: run[name].values.ravel()[-1] for name in OUTPUTS}, 1e-9)


def squares(state, mu):
    return mu[0] * state @ state


@needs("cc")
@pytest.mark.parametrize("how", [{"method": "dynamics"}, {"modes": 5, "model": "sindy"}])
def test_learned_dynamics_read_a_function_out(how, tmp_path):
    rom = nirom.fit(decay(RATES, outputs={"squares": squares, "largest": {"max": "state"}}), **how)
    truth = np.exp(-1.3 * np.outer(TIMES, RATES))
    run, stepper = rom.predict([1.3]), rom.stepper([1.3])
    assert_outputs(run, {"squares": 1.3 * (truth**2).sum(axis=1), "largest": truth[:, 0]}, 1e-2)
    assert_outputs(in_c(rom, tmp_path, [1.3]), {name: run[name] for name in rom.outputs}, 1e-5)
    assert_outputs(stepper.advance(1.0), {name: run[name][-1] for name in rom.outputs}, 1e-3)
    rom.export(tmp_path / "rom.fmu")
    last = fmpy.simulate_fmu(tmp_path / "rom.fmu", start_values={"k": 1.3})[-1]
    assert last["squares"] == pytest.approx(float(run.squares[-1]), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("from_runs", [False, True])
def test_a_driven_model_has_them_under_a_new_signal(from_runs):
    outputs = {"squares": squares, "ever": {"max": "state", "over": "time"}}
    problem = decay(
        velocity=lambda x, t, mu, u: u[0] - mu[0] * np.array([1, 2, 5]) * x,
        inputs={"u": (0, 4)},
        outputs=outputs,
    )

    def solve(mu, times, u):
        return nirom.simulate(problem, mu, times=times, inputs={"u": u.stated()[0]}).state.values

    rom = nirom.fit(
        replace(problem, velocity=None, solve=solve) if from_runs else problem, dict.fromkeys(outputs, 3e-3)
    )
    inputs = {"u": ([0, 0.4, 0.7, 1], [3, 4, 0, 1])}
    truth = nirom.simulate(problem, [1.2], inputs=inputs)
    assert_outputs(rom.predict([1.2], inputs=inputs), {name: truth[name] for name in outputs}, 6e-3)
    assert rom.sweep([[1.2]], inputs=inputs).ever == pytest.approx(float(truth.ever), 6e-3)


def test_a_steady_state_with_masked_cells_and_stored_runs():
    def solve(mu):
        return np.ma.array(-1 - mu[0] * np.cos(X[::10] * mu[1]), mask=np.arange(60) == 30)

    outputs = {"top": {"max": "state"}, "spread": lambda x, mu: np.nanstd(x)}
    mus = np.array(np.meshgrid(*[np.linspace(1, 2, 6)] * 2)).reshape(2, -1).T
    problem = nirom.Problem(solve=solve, parameters={"a": (1, 2), "b": (1, 2)}, steady=True, outputs=outputs)
    stored = [{"mu": mu, "state": solve(mu)} for mu in mus]
    for rom in (nirom.fit(problem), nirom.fit(snapshots=stored, steady=True, outputs=outputs)):
        assert_outputs(
            rom.predict([1.5, 1.3]), {"top": solve([1.5, 1.3]).max(), "spread": solve([1.5, 1.3]).std()}
        )


@pytest.mark.slow
def test_a_large_field_has_its_peak_and_its_worst_cell_right():
    x = np.linspace(0, 1, 60_000)

    def solve(mu):
        return 300 + x + (1 + mu[0]) * np.exp(-(((x - 0.5 - 1e-3 * mu[1]) / 2e-3) ** 2))

    outputs = {"peak": {"max": "state"}, "end": -1}
    problem = nirom.Problem(solve=solve, parameters={"a": (0, 1), "b": (0, 1)}, steady=True, outputs=outputs)
    rom = nirom.fit(problem, absolute_tolerance=1e-3)
    for mu in np.random.default_rng(0).random((10, 2)):
        run = rom.predict(mu)
        assert np.abs(run.state - solve(mu)).max() < 1e-3 and abs(run.peak - solve(mu).max()) < 1e-3


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"max": "U"}, "Unknown field 'U'"),
        ({"max": "T", "min": "T"}, "either max or min"),
        ({"max": "T", "over": "space"}, "can only be 'time'"),
        ({"max": "T", "at": 0.5}, "Unknown key 'at'"),
        (lambda state: 1, "needs two arguments"),
        (lambda state, mu: state["T"], "must return one finite number"),
        (lambda state, mu: np.nan, "must return one finite number"),
        (lambda state, mu: state["U"], "output 'y' raised KeyError"),
    ],
)
def test_a_faulty_output_is_named(output, message):
    with pytest.raises(nirom.NiromError, match=message):
        quiet_fit(moving(outputs={"y": output}))


def test_a_steady_problem_has_no_extreme_over_time():
    with pytest.raises(nirom.NiromError, match="has no time"):
        nirom.Problem(
            solve=np.sin,
            parameters={"a": (0, 1)},
            steady=True,
            outputs={"y": {"max": "state", "over": "time"}},
        )
