"""A steady surrogate in Python: its results against closed forms, its trust, and what it refuses."""

import pickle
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from steady_models import BOX, KINDS, NO_VALUE, equation, exact, points, surrogate, wide_responses
from support import DATA

import nirom
from nirom.errors import DivergenceError
from nirom.fom.runs import Run
from nirom.models.radial import RadialSum
from nirom.models.record import Record
from nirom.models.steady import SteadyModel
from nirom.models.trust import Coverage, Failures
from nirom.runtime.interpolation import runner_for
from nirom.runtime.path import DIVERGED_AT

each_kind = pytest.mark.parametrize("kind", KINDS)


def steady_run(mu):
    return Run(mu, np.zeros(1), np.ones(1, bool), lambda: np.zeros((1, 1)))


@each_kind
def test_results_are_the_closed_forms_and_have_no_time(kind):
    rom, mus = surrogate(kind), points(300)
    truth = exact(kind, mus)
    assert rom.steady and rom.info["method"] == kind and rom.inputs == {}
    np.testing.assert_allclose(rom.integrate(mus), KINDS[kind][1](*mus.T), rtol=1e-13, strict=True)
    for mu in (mus[0], BOX.named(mus[0])):
        np.testing.assert_allclose(rom.lift(rom.integrate(mu)), truth[0], rtol=1e-13, strict=True)
    one, batch, swept = rom.predict(mus[0]), rom.predict(mus), rom.sweep(mus)
    assert (one.state.dims, one.reduced.dims, one.tip.dims) == (("dof",), ("mode",), ())
    assert (batch.state.dims, batch.tip.dims, swept.tip.dims) == (("run", "dof"), ("run",), ("run",))
    np.testing.assert_allclose(one.state, truth[0], rtol=1e-13)
    np.testing.assert_allclose(batch.state, truth, rtol=1e-13)
    np.testing.assert_allclose([swept.tip, swept.average], [truth[:, -1], truth.mean(axis=1)], rtol=1e-13)
    for result in (one, batch, swept):
        assert result.trusted.all() and not result.diverged.any() and "time" not in repr(result)
    assert "time" not in repr(rom).replace("times a power law", "") and "steady" in rom._repr_html_()
    xr.testing.assert_identical(pickle.loads(pickle.dumps(rom)).predict(mus), batch)
    assert rom.predict(np.empty((0, 2))).state.shape == (0, 12)


def test_fields_are_lifted_alone_and_masked_unknowns_are_nan():
    rom = surrogate(field_names=("even", "odd"), field_of=np.arange(12) % 2, absent=np.array([3]))
    truth = np.where(np.arange(12) == 3, np.nan, exact("equation", [2.0, 1.0]))
    run = rom.predict([2.0, 1.0], fields="odd")
    np.testing.assert_allclose(run.state, truth[1::2])
    np.testing.assert_allclose(rom.lift(run.reduced, "even"), truth[::2])
    assert run.dof.values.tolist() == [1, 3, 5, 7, 9, 11]


@each_kind
def test_a_point_without_a_finite_value_diverges(kind):
    rom, mus = surrogate(kind), np.array([[2.0, 1.0], NO_VALUE[kind]])
    for call in (rom.integrate, rom.predict):
        with pytest.raises(DivergenceError, match="surrogate has no finite value for k = ") as caught:
            call(mus[1])
        assert caught.value.time is None
    for call in (rom.predict, rom.sweep):
        with pytest.warns(nirom.NiromWarning) as warned:
            runs = call(mus)
        assert "1 of 2 runs have no finite value and are NaN; the first is run 1, for" in str(warned[0])
        assert runs.diverged.values.tolist() == [False, True] == (~runs.trusted).values.tolist()
        np.testing.assert_allclose(runs.tip, [exact(kind, mus[0])[-1], np.nan])
    for bad in (np.nan, np.inf, -np.inf):
        with pytest.raises(nirom.NiromError, match="^mu"):
            rom.integrate([bad, 1.0])


@each_kind
def test_the_runner_gives_paths_of_one_time(kind):
    runner, mus = runner_for(KINDS[kind][0]()), np.array([[2.0, 1.0], NO_VALUE[kind]])
    paths, reports = runner.run(mus, runner.schedule("auto", None, None))
    assert paths.shape == (2, 1, 2) and np.isnan(paths[1]).all() and runner.cost > 0
    assert (reports[:, DIVERGED_AT] >= 0).tolist() == [False, True]
    for mu, path, report in zip(mus, paths, reports, strict=True):
        for ours, theirs in zip(runner.replay(steady_run(mu)), (path, report), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-14, strict=True)


@pytest.mark.parametrize("response", wide_responses())
def test_one_point_is_evaluated_as_a_batch_is(response):
    runner, mus = runner_for(SteadyModel(response)), np.random.default_rng(0).uniform(-1, 3, (20, 4))
    singly = [runner.replay(steady_run(mu))[0][0] for mu in mus]
    np.testing.assert_allclose(singly, response.evaluate(mus), rtol=1e-10, atol=1e-12)


def test_a_large_batch_takes_bounded_memory():
    sites, mus = np.random.default_rng(0).random((2000, 2)), points(5000)
    scaling = np.ones(2), np.zeros(2), np.zeros(2), np.ones(2)
    rom = surrogate(dynamics=SteadyModel(RadialSum(0, *scaling, sites, sites, np.zeros(2))))
    tracemalloc.start()
    reduced = rom.integrate(mus, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(sites) * len(mus) / 4
    kernels = np.exp(-((mus[::499, None] - sites) ** 2).sum(axis=2))
    np.testing.assert_allclose(reduced[::499], kernels @ sites, rtol=1e-12)


MISSED = Record("equation", "greedy", tolerance=1e-3, validation_error=0.1, limit="budget", validation_runs=3)
DIAGONAL = np.linspace([0, 0], [1, 1], 8)


@pytest.mark.parametrize(
    "changes, mu, why",
    [
        ({}, [5.0, 1.0], "leave the trained range"),
        ({"failures": Failures(np.array([[4.0, 2.0]]), points(5))}, [3.9, 2.0], "failed nearby"),
        ({"coverage": Coverage.of(DIAGONAL)}, [1.0, 2.0], "do not lie densely enough"),
        ({"record": MISSED}, [2.0, 1.0], "missed its tolerance"),
    ],
)
def test_trust(changes, mu, why):
    rom = surrogate(**changes)
    with pytest.warns(nirom.NiromWarning, match=why):
        assert not rom.predict(mu).trusted
    with pytest.warns(nirom.NiromWarning, match=why):
        assert rom.sweep([mu, [2.0, 1.25]]).trusted.values.tolist() == [False, "record" not in changes]


@pytest.mark.parametrize(
    "name, value", [("times", [0.0]), ("steps", 10), ("integrator", "rk4"), ("inputs", {"heat": 1.0})]
)
@pytest.mark.parametrize("method", ["integrate", "predict", "sweep"])
def test_arguments_that_need_time_are_refused(method, name, value):
    with pytest.raises(nirom.NiromError, match=f"is steady.*Leave out {name}"):
        getattr(surrogate(), method)([2.0, 1.0], **{name: value})


def test_members_that_need_time_are_refused():
    rom, mu = surrogate(), [2.0, 1.0]
    for name, arguments in {"t_initial": (), "t_final": (), "stepper": [mu], "velocity": (mu, 0, mu)}.items():
        with pytest.raises(nirom.NiromError, match=f"is steady, so it has no {name}. Use predict"):
            getattr(rom, name)(*arguments)
    assert not nirom.load(DATA / "format_2_history.nc").steady


def test_a_model_of_other_parameters_is_refused():
    with pytest.raises(nirom.NiromError, match="differ in size"):
        surrogate(dynamics=equation(), box=BOX.joined(BOX))


@pytest.mark.parametrize(
    "changes, kind, words",
    [
        ({}, "held out", "1.00e-01, held out: the worst of 3 runs"),
        ({"cross_validated": True}, "cross-validated", "1.00e-01, cross-validated on 3 runs"),
        ({"validation_kind": "cross-validated"}, "cross-validated", "cross-validated on 3 runs"),
        ({"validation_kind": "exact"}, "exact", "1.00e-01, exact: the worst of 3 runs"),
        ({"validation_kind": "estimated", "validation_runs": 0}, "estimated", "1.00e-01, estimated: no run"),
    ],
)
def test_the_validation_error_is_shown_with_its_kind(changes, kind, words, tmp_path):
    surrogate(record=replace(MISSED, **changes)).save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")
    assert words in repr(rom) and rom.info["validation_kind"] == kind
    assert rom.info["cross_validated"] == (kind == "cross-validated")


def test_older_files_have_a_kind_of_validation():
    for name, kind in {"2_history": "held out", "3_interpolation": "cross-validated"}.items():
        assert nirom.load(DATA / f"format_{name}.nc").info["validation_kind"] == kind


@pytest.mark.slow
def test_nothing_is_compiled(monkeypatch):
    monkeypatch.delenv("NIROM_COMPILE")
    program = """
import sys
from steady_models import points, surrogate
rom = surrogate()
print(rom.predict(points(1)[0]).trusted.item(), rom.sweep(points(500)).trusted.size)
assert "numba" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=DATA.parent, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "True 500\n"), done.stderr[-2000:]
