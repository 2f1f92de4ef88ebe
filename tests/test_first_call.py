"""Predictions before any machine code is there, and the way to it. Each test has an empty cache."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from support import DATA

import nirom

pytestmark = pytest.mark.slow
SPLINES = str(DATA / "format_3_interpolation.nc")
START = """
import json, sys, time, warnings, numpy as np, nirom
from nirom.runtime import jit, splines
from nirom.surrogate import contents_of
"""
PREDICT = """
def predicted(rom, integrator="auto"):
    own = contents_of(rom)
    times = np.linspace(0, 1, 7)
    inputs = {name: (times, a + (b - a) * times**2) for name, (a, b) in rom.inputs.items()} or None
    options = {} if integrator == "auto" else {"integrator": integrator, "steps": 40}
    with warnings.catch_warnings(action="ignore"):
        run = rom.predict(own.box.unremarkable(1)[0], inputs=inputs, **options)
    return np.nan_to_num(np.append(run.state, run.estimated_error), posinf=0).tolist()
"""


@pytest.fixture
def python(tmp_path):
    """Return a function that runs a program, and gives what it printed as JSON."""
    environment = {name: own for name, own in os.environ.items() if name != "NIROM_COMPILE"}

    def run(program, *arguments, **variables):
        done = subprocess.run(
            [sys.executable, "-c", START + program, *map(str, arguments)],
            env=environment | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr[-3000:]
        return json.loads(done.stdout or "null")

    return run


def test_every_kind_of_model_predicts_without_numba_what_machine_code_does(python):
    files = [str(file) for file in sorted(DATA.glob("format_*.nc")) if "summary" not in file.name]
    cases = [(file, "auto") for file in files]
    cases += [(str(DATA / "format_1_kernel.nc"), name) for name in ("rk4", "be_newton", "be_fixed_point")]
    program = (
        PREDICT
        + """
jit.PATIENCE = jit.LONGEST_CALL = 1e9  # however busy the machine is
print(json.dumps([predicted(nirom.load(file), integrator) for file, integrator in json.loads(sys.argv[1])]))
assert sys.argv[2] == "always" or not any(map(sys.modules.get, ("numba", "llvmlite", "dask", "pint")))
"""
    )
    cache = {"NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR", "")}
    compiled = python(program, json.dumps(cases), "always", NIROM_COMPILE="always", **cache)
    for case, ours, theirs in zip(cases, python(program, json.dumps(cases), "auto"), compiled, strict=True):
        np.testing.assert_allclose(
            ours, theirs, rtol=1e-7, atol=1e-9 * np.abs(theirs).max(), err_msg=str(case)
        )


LOOP = """
rom = nirom.load(sys.argv[1])
mu = contents_of(rom).box.centre
first, waited, compile = rom.integrate(mu), [], jit.Entry.compile
jit.Entry.compile = lambda own: waited.append(not own._is_ready) or compile(own)
for _ in range(100_000):
    if splines.evaluate.is_compiled:
        break
    rom.integrate(mu)
assert np.allclose(rom.integrate(mu), first, atol=1e-10)
print(json.dumps([waited, len(splines.evaluate.run.stats.cache_hits)]))
"""


def test_a_loop_gets_machine_code_from_another_process_and_a_damaged_cache_is_mended(python, tmp_path):
    assert python(LOOP, SPLINES) == [[False], 1]
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(b"damaged")
    assert python(LOOP, SPLINES)[1] == 0


def test_one_long_call_goes_over_to_machine_code(python):
    program = """
jit.LONGEST_CALL, rom = 0.5, nirom.load(sys.argv[1])
paths = rom.integrate(np.tile(contents_of(rom).box.centre, (100_000, 1)), times=[0.5])
print(json.dumps([splines.evaluate.is_compiled, paths[-1].tolist()]))
"""
    is_compiled, last = python(program, SPLINES)
    rom = nirom.load(SPLINES)
    assert is_compiled and np.allclose(
        last, rom.integrate([sum(own) / 2 for own in rom.parameters.values()], times=[0.5])
    )


def test_a_numba_that_cannot_be_used_costs_only_time(python):
    program = """
sys.modules["numba"] = None
rom = nirom.load(sys.argv[1])
with warnings.catch_warnings(record=True, action="always") as said:
    stepper = rom.stepper([9.5, 9.5])
    stepper.advance(0.1)
    assert np.allclose(stepper.reduced, rom.integrate([9.5, 9.5], times=[0.1])[0], rtol=1e-3)
print(json.dumps([str(own.message) for own in said]))
"""
    said = python(program, DATA / "format_1_polynomial.nc", NIROM_COMPILE="always")
    assert said and all("Numba cannot compile nirom" in own for own in said)


def test_a_first_fit_does_not_wait_and_says_how_it_was_timed(python):
    program = """
jit.Entry.prepare, jit.LONGEST_CALL = lambda own: None, 1e9
solve = lambda mu, times: 1 + np.exp(-mu[0] * np.outer(times, [1, 2, 3]))
rom = nirom.fit(nirom.Problem(solve=solve, parameters={"k": (1, 2)}, t_final=1), 1e-2, method="interpolation")
print(json.dumps(["numba" in sys.modules, rom.info["timed_uncompiled"], repr(rom), rom.validation_error]))
"""
    imported, flag, summary, error = python(program)
    assert not imported and flag and "before its code was compiled" in summary and error < 1e-2


def test_an_unknown_setting_is_an_error(python):
    with pytest.raises(AssertionError, match="NIROM_COMPILE 'yes'.*auto, always, never"):
        python(
            "rom = nirom.load(sys.argv[1]); rom.integrate(contents_of(rom).box.centre)",
            SPLINES,
            NIROM_COMPILE="yes",
        )
