"""What is trusted is right, on random problems. `make test-thorough` draws 300."""

import warnings

import numpy as np
import pytest
from linear_cases import LinearCase
from support import error_of, wide

import nirom


def without_round_off(states):
    """A pulse that starts on an output time leaves 1e-12 of itself there, by the rounding of that time."""
    sizes = np.linalg.norm(states, axis=1, keepdims=True)
    return np.where(sizes < 1e-10 * sizes.max(), 0, states)


def trusted_errors(seed, method="dynamics"):
    """Of the trusted ones among 40 runs, some at corners, as shares of the tolerance."""
    case, rng = LinearCase(seed), np.random.default_rng([1, seed])
    unit = rng.random((40, case.problem.box.axes))
    mus = case.problem.box.from_unit(np.vstack([unit[:8].round(), unit[8:]]))
    with warnings.catch_warnings(action="ignore"):
        runs = nirom.fit(case.problem, case.tolerance, method=method).predict(mus)
    times, trusted = runs.time.values, runs.trusted.values
    return [
        error_of(states, without_round_off(case.exact(mu, times)), times) / case.tolerance
        for mu, states in zip(mus[trusted], runs.state.values[trusted], strict=True)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("half", [wide(0), 1])
def test_no_trusted_run_is_off_by_twice_the_tolerance(half, thorough):
    errors = {seed: trusted_errors(seed, "auto") for seed in range(half, 300 if thorough else 12, 2)}
    trusted = np.concatenate(list(errors.values()))
    missed = [seed for seed, found in errors.items() if not found]
    print(f"{len(trusted)} of {40 * len(errors)} trusted, at worst {trusted.max():.2f}; none in {missed}")
    assert {seed: max(found) for seed, found in errors.items() if max(found, default=0) > 2} == {}
    assert len(trusted) > 0.7 * 40 * len(errors)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [23, 107])
def test_a_weak_forcing_from_rest_is_not_lost_beside_a_pulse(seed):
    assert 0 < max(trusted_errors(seed)) < 2


@pytest.mark.slow
def test_a_run_that_cancels_to_nearly_zero_is_not_trusted(tmp_path):
    case, mus = LinearCase(47), [[1.869, 0.5729, 0.587449337, 2], [1.0, 0.5, 0.587449337, 2]]
    times = case.problem.even_times(200)
    sizes = np.abs([case.exact(mu, times)[:, 0] for mu in np.array(mus)])
    assert sizes[0, -1] < 1e-3 * sizes[0].max() and sizes[1, -1] > 1e-2 * sizes[1].max()
    nirom.fit(case.problem, case.tolerance, method="dynamics").save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")
    mus = np.where(case.problem.box.free, mus, case.problem.box.lower)
    for asked in (None, times[:2]):
        with pytest.warns(nirom.NiromWarning, match="nearer to zero"):
            assert rom.predict(mus, asked).trusted.values.tolist() == [False, True]
