"""Stiff nonlinear models under many samples, against SciPy from each sample to the next."""

from dataclasses import replace

import numpy as np
import pytest
from driven import RANGES, TIMES, exact_surrogate, named
from scipy.integrate import solve_ivp

import nirom
from nirom.models import stepping
from nirom.models.forms import Polynomial
from nirom.runtime import entries, exponential
from nirom.surrogate import contents_of

ERROR = 1e-5  # of a step
EVEN = np.linspace(0, 1, 90)


def drawn(seed, strength):
    """Return a stiff model of r' = k A r + B u - strength (r^3 + u r), and that velocity."""
    rng = np.random.default_rng(seed)
    rates, mixing = np.array([1, 20, rng.uniform(300, 900)]), np.linalg.qr(rng.normal(size=(3, 3)))[0]
    matrix, gains = -mixing * rates @ mixing.T, mixing * rates @ rng.normal(size=(3, 2)) / 20
    own = np.eye(6, dtype=int)  # the exponents of r, u and k
    terms = np.vstack([own[:3] + own[5], own[3:5], 3 * own[:3], own[:3] + own[3]])
    form = Polynomial(terms, np.vstack([matrix.T, gains.T, *[-strength * np.eye(3)] * 2]))
    contents = contents_of(exact_surrogate(ERROR))
    dynamics = replace(contents.dynamics, velocity=replace(contents.dynamics.velocity, form=form))
    return (
        nirom.Surrogate(replace(contents, dynamics=dynamics)),
        lambda r, u: 1.5 * matrix @ r + gains @ u - strength * (r**3 + u[0] * r),
    )


def noise(seed, count):
    return np.random.default_rng(seed).uniform(*np.transpose(list(RANGES.values())), (count, 2))


def by_scipy(velocity, knots, values, is_held):
    state, found = np.zeros(3), np.empty((len(TIMES), 3))
    for a, b, before, after in zip(knots, knots[1:], values, values[1:], strict=False):

        def rate(t, r, a=a, before=before, slope=(after - before) / (b - a) * (not is_held)):
            return velocity(r, before + slope * (t - a))

        piece = solve_ivp(rate, (a, b), state, "LSODA", dense_output=True, rtol=1e-9, atol=1e-10)
        if (within := (a <= TIMES) & (b >= TIMES)).any():
            found[within] = piece.sol(TIMES[within]).T
        state = piece.y[:, -1]
    return found


@pytest.mark.parametrize("strength", [0.03, 1, 30, 1000])
@pytest.mark.parametrize("kind", ["straight", "held", "uneven"])
def test_they_keep_the_tolerance_wherever_the_other_schemes_do(strength, kind, thorough, monkeypatch):
    for seed in range(20 if thorough else 1):
        values, knots = noise(seed, len(EVEN)), EVEN**1.2 if kind == "uneven" else EVEN
        inputs = named([(knots, own, *["hold"] * (kind == "held")) for own in values.T])
        truth, errors = by_scipy(drawn(seed, strength)[1], knots, values, kind == "held"), []
        for most_modes in (0, 3):
            monkeypatch.setattr(stepping, "MOST_EXPONENTIAL_MODES", most_modes)
            gaps = drawn(seed, strength)[0].integrate([1.5], inputs=inputs) - truth
            errors.append(np.linalg.norm(gaps, axis=1).max())
        assert errors[1] < max(5 * ERROR, 1.5 * errors[0])


def test_they_take_about_one_step_a_sample_and_python_takes_the_same(monkeypatch):
    rom, inputs = drawn(0, 0.03)[0], named([(EVEN, own, "hold") for own in noise(0, len(EVEN)).T])
    batch = rom.integrate([[1.1], [1.5]], inputs=inputs)
    steps, trial = [], exponential.trial
    monkeypatch.setattr(exponential, "trial", lambda *given: steps.append(given[2]) or trial(*given))
    monkeypatch.setattr(entries.integrate, "run", lambda *given: entries.integrate._interpret(given, np.inf))
    np.testing.assert_allclose(rom.integrate([1.5], inputs=inputs), batch[1], atol=1e-12)
    assert sum(steps) > 0.9 and len(steps) < 1.5 * len(EVEN)
