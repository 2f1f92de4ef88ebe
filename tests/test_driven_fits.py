"""Fits of problems with inputs, from each kind of evidence, against closed forms."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import yaml
from driven import (
    RANGES,
    RATES,
    TIMES,
    cell,
    cell_solve,
    lag_solve,
    lag_velocity,
    lagged,
    lagging,
    named,
    unseen,
)
from support import DATA, X, error_of, laplacian, wide

import nirom
from nirom.cli.main import main
from nirom.fom import runs
from nirom.inputs.waveforms import Drive
from nirom.sources.signals import TRAINING, VALIDATION


def worst(rom, spans=1, k=1.37):
    """Under steps, a chirp, a ramp and the extremes, all of which must be trusted."""
    errors, times, mu = [], spans * TIMES, [k] * len(rom.parameters)
    for signals in unseen(spans):
        run = rom.predict(mu, times, inputs=named(signals))
        errors.append(error_of(run.state.values[:, :3], lagged(k if mu else 1, times, signals), times))
    return max(errors)


def exact_step(x, t, dt, mu, u):
    assert 0 <= t <= t + dt <= 1
    return x - np.expm1(-mu[0] * RATES * dt) * lag_velocity(x, t, mu, u) / (mu[0] * RATES)


def watched_velocity(x, t, mu, u):
    assert 0 <= t <= 1 and 0 <= u[0] <= 4 and -1 <= u[1] <= 1
    return lag_velocity(x, t, mu, u)


def watched_solve(mu, times, u):
    assert times[0] == 0 and times[-1] == 1 and np.ptp(np.diff(times)) < 1e-12
    return lag_solve(mu, times, u)


RUNS_ONLY = {"velocity": None, "initial_state": None, "solve": watched_solve}
EVIDENCE = {
    "velocity": ({"velocity": watched_velocity}, 10),
    "no parameters": ({"parameters": None}, 10),
    "velocity and solve": ({"solve": watched_solve}, 10),
    "step": ({"velocity": None, "step": exact_step, "steps": 200}, 10),
    "runs": (RUNS_ONLY, 1),
    "runs, no parameters": ({**RUNS_ONLY, "parameters": {}}, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", EVIDENCE)
def test_the_tolerance_holds_under_unseen_signals(kind, tmp_path):
    changes, spans = EVIDENCE[kind]
    nirom.fit(lagging(**changes)).save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")
    assert rom.inputs == RANGES and "inputs           heat 0...4" in repr(rom)
    assert worst(rom) < 1e-3 and worst(rom, spans) < 1e-3


def test_validation_has_other_shapes_than_training():
    assert not set(TRAINING) & set(VALIDATION)
    seen = []
    rom = nirom.fit(
        lagging(**RUNS_ONLY | {"solve": lambda mu, t, u: seen.append(u(t)) or lag_solve(mu, t, u)})
    )
    trained = np.array(seen[: -rom.info["validation_runs"]])
    assert any((run == [4, 1]).all() for run in trained) and any((run == [0, -1]).all() for run in trained)
    assert np.abs(np.diff(trained, axis=1)).max() == 4
    assert not any(np.array_equal(run, other) for run in seen[len(trained) :] for other in trained)


def test_runs_stay_at_each_limit_between_the_ends_of_the_parameters_too():
    stays = []

    def solve(mu, times, u):
        if 1.2 < mu[0] < 1.8 and not np.ptp(u(times), axis=0).any():
            stays.append(tuple(u(0.0)))
        return lag_solve(mu, times, u)

    nirom.fit(lagging(**RUNS_ONLY | {"solve": solve}))
    assert set(stays) == {(0, -1), (0, 1), (4, -1), (4, 1)}


@pytest.mark.slow
def test_a_system_that_depends_on_time_does_not_run_on():
    problem = lagging(
        velocity=lambda x, t, mu, u: lag_velocity(x, t, mu, u) + 3 * np.sin(7 * t) + (t > 0.5), breaks=[0.5]
    )
    rom, inputs = nirom.fit(problem), named(unseen()[0])
    truth = nirom.simulate(problem, [1.2], inputs=inputs).state.values
    assert error_of(rom.predict([1.2], inputs=inputs).state.values, truth, TIMES) < 1e-3
    with pytest.warns(nirom.NiromWarning, match="pass the trained t_final"):
        assert not rom.predict([1.2], [1.1], inputs=inputs).trusted


def test_a_system_that_never_settles_is_trusted_while_it_stays_where_it_has_been():
    problem = lagging(velocity=lambda x, t, mu, u: np.array([u[1], u[0] - 3 * mu[0] * (x[1] - 5), 0]))
    rom, times = nirom.fit(problem), 20 * TIMES
    run = rom.predict([1], times, inputs={"heat": 2, "draught": lambda t: np.cos(3 * t)})
    np.testing.assert_allclose(run["first"], 5 + np.sin(3 * times) / 3, atol=1e-3)
    with pytest.warns(nirom.NiromWarning, match="path leaves"):
        assert rom.predict([1], [20], inputs=named([2, 1]))["first"] == pytest.approx(25, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("from_runs", [False, wide(True)])
def test_a_nonlinear_rod(from_runs):
    spot = np.exp(-(((X - 0.3) / 0.15) ** 2))
    problem = lagging(
        velocity=lambda x, t, mu, u: (
            0.1 * mu[0] * laplacian(x - 1) + 4 * u[0] * spot - (2 + u[1]) * (x**3 - 1)
        ),
        initial_state=np.ones(40),
        outputs=None,
    )

    def solve(mu, times, u):
        return nirom.simulate(problem, mu, times=times, inputs=named(u.stated())).state.values

    rom = nirom.fit(replace(problem, velocity=None, solve=solve) if from_runs else problem)
    for spans in (1, 10):
        for inputs in map(named, unseen(spans)):
            truth = nirom.simulate(problem, [1.3], times=spans * TIMES, inputs=inputs).state.values
            assert (
                error_of(rom.predict([1.3], spans * TIMES, inputs=inputs).state.values, truth, TIMES) < 1e-3
            )


@pytest.mark.slow
@pytest.mark.parametrize("seen", [wide(4), 1])
def test_a_field_that_answers_at_once_is_read_out(seen, tmp_path):
    """With one unknown, nothing that remembers the inputs is seen."""
    changes = (
        {"solve": lambda *case: cell_solve(*case)[:, :1], "fields": None, "parameters": None}
        if seen == 1
        else {}
    )
    nirom.fit(cell(**changes)).save(tmp_path / "rom.nc")
    rom, signals = nirom.load(tmp_path / "rom.nc"), unseen()[0]
    mu, heat = [1.0] * len(rom.parameters), Drive.of(signals)(TIMES)[:, 0]
    exact = 4 - 0.05 * lagged(1, TIMES, signals)[:, 0] - 0.1 * np.arcsinh(heat)
    run = rom.predict(mu, inputs=named(signals))
    np.testing.assert_allclose(run.V, exact, atol=5e-3)
    np.testing.assert_allclose(rom.sweep([mu, mu], TIMES, inputs=named(signals)).V[1], run.V)
    stepper, still = rom.stepper(mu), rom.predict(mu, [0.5 - 1e-3, 0.5, 0.5 + 1e-3], inputs=named([3, 0]))
    assert stepper.advance(0.5, named([3, 0]))["V"] == pytest.approx(float(still.V[1]), abs=1e-5)
    assert stepper.advance(0, {"heat": 0})["V"] - still.V[1] == pytest.approx(0.1 * np.arcsinh(3), abs=1e-2)
    slope = (still.reduced[2] - still.reduced[0]) / 2e-3
    np.testing.assert_allclose(rom.velocity(still.reduced[1], 0.5, mu, [3, 0]), slope, atol=1e-2)


def test_signals_that_the_solver_cannot_bear_give_way_to_milder_ones():
    def solve(mu, times, u):
        if (states := lag_solve(mu, times, u))[:, 0].max() > 6.8:
            raise ValueError("cut off")
        return states

    with pytest.warns(nirom.NiromWarning, match="milder ones were used.*cut off"):
        rom = nirom.fit(lagging(**RUNS_ONLY | {"solve": solve}))
    assert rom.predict([1], inputs=named([1, 0])).trusted and not rom.info["failures"]
    with pytest.warns(nirom.NiromWarning, match="path leaves"):
        assert not rom.predict([1], inputs=named([4, 1])).trusted
    with pytest.raises(nirom.NiromError, match="TypeError"):
        nirom.fit(lagging(**RUNS_ONLY | {"solve": lambda mu, times: 0}))


def test_parameters_at_which_every_signal_fails_are_tried_once_and_not_trusted():
    with pytest.warns(nirom.NiromWarning, match="simulator failed at"):
        rom = nirom.fit(
            lagging(
                **RUNS_ONLY | {"solve": lambda mu, *rest: lag_solve(mu, *rest) / (float(mu[0]) < 2 or np.nan)}
            )
        )
    assert [failure["mu"] for failure in rom.info["failures"]] == [{"k": 2.0}]
    with pytest.warns(nirom.NiromWarning, match="failed nearby"):
        assert rom.sweep([[1.3], [2]], inputs=named([1, 0])).trusted.values.tolist() == [True, False]


def stored_cases(count=8):
    rng, times = np.random.default_rng(1), np.linspace(0, 1, 101)
    for number in range(count):
        knots, k = np.linspace(0, 1, (3, 11, 21)[number % 3]), 1 + number / max(count - 1, 1)
        signals = [(knots, rng.uniform(a - 1, b + 1, len(knots)).clip(a, b)) for a, b in RANGES.values()]
        yield k, times, signals, lagged(k, times, signals)


@pytest.mark.parametrize("form", ["samples", "values", "datasets", "files"])
def test_stored_runs_with_their_signals(form, tmp_path):
    entries = []
    for k, times, signals, states in stored_cases():
        entry, table = {"mu": {"k": k}, "times": times, "state": states}, Drive.of(signals)(times)
        if form == "datasets":
            entry = nirom.simulate(lagging(), [k], times=times, inputs=named(signals))
        elif form == "files":
            entry["inputs"] = tmp_path / f"{k}.csv"
            np.savetxt(
                entry["inputs"], np.column_stack([times, table]), delimiter=",", header="t,heat,draught"
            )
        else:
            entry["inputs"] = named(signals if form == "samples" else table.T)
        entries.append(entry)
    rom = nirom.fit(snapshots=entries)
    assert rom.inputs == RANGES and rom.info["cross_validated"]
    with pytest.warns(nirom.NiromWarning, match="path leaves"):
        assert worst(rom) < 1e-3


def test_one_stored_run_vouches_for_nothing_and_one_without_signals_is_refused():
    ((_, times, signals, states),) = stored_cases(1)
    entry = {"times": times, "state": states, "inputs": named(signals)}
    with pytest.warns(nirom.NiromWarning, match="Add runs under other signals"):
        nirom.fit(snapshots=[entry])
    with pytest.raises(nirom.NiromError, match=r"snapshots\[1\]: it does not say how it was driven"):
        nirom.fit(snapshots=[entry, {"times": times, "state": states}])
    with pytest.raises(nirom.NiromError, match="cannot be interpolated"):
        nirom.fit(lagging(), method="interpolation")


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [{"k": (1, 2)}, None])
def test_workers_and_a_store_give_the_same_model(parameters, tmp_path):
    problem = lagging(parameters=parameters)
    first, again = (nirom.fit(problem, store=tmp_path, workers=workers) for workers in (2, 1))
    assert again.info["reused_runs"] == again.info["full_runs"]
    cases = {"mu": [1.2] * len(first.parameters), "inputs": named(unseen()[0])}
    xr.testing.assert_identical(first.predict(**cases), again.predict(**cases))
    assert worst(nirom.fit(problem, 1e-5, store=tmp_path), 10) < 1e-5
    with pytest.raises(nirom.NiromError, match="another problem"):
        nirom.fit(
            lagging(parameters=parameters, velocity=lambda *case: 2 * lag_velocity(*case)), store=tmp_path
        )


def test_a_large_problem_is_condensed(monkeypatch):
    monkeypatch.setattr(runs, "LARGE", 3)
    assert worst(nirom.fit(lagging())) < 1e-3


@pytest.mark.slow
def test_a_named_model_and_pinned_modes():
    assert worst(nirom.fit(lagging(), modes=3, model="sindy", sampling="box")) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("provides", ["velocity", "step", "solve"])
def test_a_program_from_its_config_to_a_table(provides, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run(["cc", "-o", "lags", DATA / "lags.c", "-lm"], check=True)
    entry = {"command": ["./lags"], "provides": provides, "parameters": {"k": [1, 2]}, "t_final": 1}
    entry |= {"inputs": {name: list(ends) for name, ends in RANGES.items()}, "outputs": {"first": 0}}
    entry |= {"map_steps": 200} if provides == "step" else {}
    (tmp_path / "nirom.yaml").write_text(yaml.safe_dump({"problems": {"lags": entry}}, sort_keys=False))
    assert main(["check"]) == main(["fit", "-q"]) == 0
    assert worst(nirom.load("rom.nc")) < 1e-3


@pytest.mark.slow
def test_runs_that_are_printed_with_few_digits():
    rom = nirom.fit(lagging(**RUNS_ONLY | {"solve": lambda *case: lag_solve(*case).round(3)}))
    assert worst(rom) < 1e-3


@pytest.mark.slow
def test_a_plate_that_cools_to_nothing_gets_a_small_trusted_model():
    spot = np.exp(-(((X[::2] - 0.3) / 0.15) ** 2))
    problem = nirom.Problem(
        lambda x, t, mu, u: mu[0] * laplacian(x) + 3 * u[0] * spot - (0.2 + u[1]) * x - 0.1 * x**3,
        np.zeros(20),
        {"k": (0.02, 0.06)},
        6.0,
        inputs={"heat": (0, 2), "cooling": (0, 4)},
    )
    rom, inputs = nirom.fit(problem), {"heat": ([0, 1], [2, 0], "hold"), "cooling": 4}
    run, truth = (
        rom.predict([0.03], inputs=inputs),
        nirom.simulate(problem, [0.03], inputs=inputs).state.values,
    )
    gaps, sizes = np.linalg.norm(run.state.values - truth, axis=1), np.linalg.norm(truth, axis=1)
    assert sizes[-1] < 1e-7 * sizes.max() and run.trusted and rom.modes <= 12
    assert np.mean(gaps / np.maximum(sizes, 1e-2 * sizes.max())) < 1e-3
