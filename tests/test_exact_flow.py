"""Affine models that are stiff or driven, against SciPy's matrix exponential and closed forms."""

import ctypes

import numpy as np
import pytest
from driven import RATES, TIMES, exact_surrogate, held, lagged, named
from exported import Signal, build, integrate
from scipy.linalg import expm
from support import by_hand

import nirom

LOOSE = 1e-4  # error of a step, which an exact flow does not make


def coupled(seed):
    """r' = k A r + c, with a pair of modes that oscillate; and its solution."""
    rng = np.random.default_rng(seed)
    size = rng.choice([3, 8, 21])
    blocks = np.diag(-np.geomspace(0.5, 10 ** rng.uniform(3.5, 7), size))
    blocks[0, 1], blocks[1, 0], blocks[1, 1] = 30, -30, -0.5
    mixing = np.linalg.qr(rng.normal(size=(size, size)))[0] * rng.uniform(0.5, 2, size)
    matrix, constant = mixing @ blocks @ np.linalg.inv(mixing), rng.normal(size=size) / 10
    terms = {(*unit, 1): column for unit, column in zip(np.eye(size, dtype=int), matrix.T, strict=True)}
    rom = by_hand(terms | {(0,) * (size + 1): constant}, mixing[:, 0] / 2, error=LOOSE)

    def solution(k, times):
        start, rest = mixing[:, 0] / 2, -np.linalg.solve(k * matrix, constant)
        return rest + np.array([expm(k * matrix * t) @ (start - rest) for t in times])

    return rom, solution


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("spacing", ["default", "finer", "coarse", "uneven"])
def test_any_times_give_the_exponential(seed, spacing):
    rom, solution = coupled(seed)
    times = {
        "default": TIMES,
        "finer": np.linspace(0, 1, 333),
        "coarse": np.linspace(0.1, 7, 30),
        "uneven": np.geomspace(1e-9, 2, 25).repeat(2),
    }[spacing]
    path = rom.integrate([1.3], times=times)
    np.testing.assert_allclose(path, solution(1.3, times), atol=1e-8)


def test_a_batch_and_a_stepper_agree_with_single_runs():
    (rom, _), ks, times = coupled(0), np.geomspace(0.5, 2, 40)[:, None], np.linspace(0, 1, 301)
    singles = np.array([rom.integrate(k, times=times) for k in ks])
    np.testing.assert_array_equal(rom.integrate(ks, times=times), singles)
    stepper = rom.stepper(ks[0])
    for dt, state in zip(np.diff(times), singles[0, 1:], strict=True):
        stepper.advance(dt)
        stepper = stepper.copy()
        stepper.advance(0)
        np.testing.assert_allclose(stepper.reduced, state, atol=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_the_exported_c_takes_the_same_steps(seed, tmp_path):
    rom, _ = coupled(seed)
    library = build(rom, tmp_path)
    for times in (TIMES**2, np.linspace(0, 3, 1000)):
        status, path = integrate(library, [1.3], times, rom.modes)
        assert status == 0
        np.testing.assert_allclose(path, rom.integrate([1.3], times=times), atol=1e-9)


@pytest.mark.parametrize("stiffness", [1, 1e3, 1e8])
def test_jumps_and_ramps_in_python_and_in_c(stiffness, tmp_path):
    rng, rates, knots = np.random.default_rng(0), RATES * [1, 1, stiffness], np.linspace(0.1, 1, 200)
    heat, draught = np.append(0, rng.uniform(0, 4, 199)), np.append(0.5, rng.uniform(-1, 1, 199))
    rom = exact_surrogate(LOOSE, rates, affine=True)
    exact = lagged(1.5, TIMES, [held(knots, heat), (knots, draught)], rates) - 5
    path = rom.integrate([1.5], inputs=named([(knots, heat, "hold"), (knots, draught)]))
    np.testing.assert_allclose(path, exact, atol=1e-9)
    np.testing.assert_allclose(path[:, 2], exact[:, 2], atol=1e-14 + 1e-9 / stiffness)

    signals = (Signal * 2)(
        *(Signal(knots.ctypes.data, v.ctypes.data, 200, v is heat) for v in (heat, draught))
    )
    mu, out = np.array([1.5]), np.empty_like(path)
    assert build(rom, tmp_path).rom_integrate(mu.ctypes, signals, TIMES.ctypes, 201, out.ctypes) == 0
    np.testing.assert_allclose(out, path, atol=1e-9)


def test_the_stepper_in_c_holds_and_ramps_its_inputs(tmp_path):
    rng, rates = np.random.default_rng(0), RATES * [1, 1, 1e4]
    times = np.cumsum([0, *[0.003] * 20, 0, *rng.uniform(0, 0.02, 20)])
    heat, draught = rng.uniform(0, 4, len(times)), np.append(0, 0.5 * np.sin(9 * times[1:]))
    exact = lagged(1.5, times, [held(times, heat), (times, draught)], rates) - 5
    library, stepper = build(exact_surrogate(LOOSE, rates, affine=True), tmp_path), np.zeros(10_000)
    library.rom_reset(stepper.ctypes, np.array([1.5]).ctypes)
    for k, dt in enumerate(np.diff(times)):
        u, slopes = np.array([heat[k], draught[k]]), np.array([0, np.diff(draught)[k] / (dt or 1)])
        assert library.rom_advance(stepper.ctypes, ctypes.c_double(dt), u.ctypes, slopes.ctypes) == 0
        np.testing.assert_allclose(stepper[1:4], exact[k + 1], atol=1e-9)


def test_an_unstable_model_diverges_or_is_held():
    with pytest.raises(nirom.DivergenceError) as caught:
        by_hand({(1, 0, 1): [40, 0], (0, 1, 0): [0, -1e5]}, [1, 1], error=LOOSE).integrate([1.0])
    assert caught.value.time == pytest.approx(np.log(2e8) / 40, abs=0.005)
    with pytest.warns(nirom.NiromWarning, match="held back"):
        rom = exact_surrogate(LOOSE, RATES * [-1, 1, 1e4], affine=True, fence=3)
        assert rom.integrate([2.0], times=[20], inputs=named([4, 1]))[0, 0] == pytest.approx(1.5 + 3 * 3.5)
