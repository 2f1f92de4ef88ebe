"""The basis for a tolerance, and errors found without lifting."""

import numpy as np
import pytest
from support import decay, error_of, plain_norm

from nirom.basis.pod import WeightedPod, pod
from nirom.basis.projection import project, projection_error
from nirom.fom.runs import Run

TIMES = np.linspace(0, 1, 41)


@pytest.mark.parametrize("seed", range(5))
def test_the_error_without_lifting_is_that_with_it(seed):
    rng = np.random.default_rng(seed)
    fields = dict(zip("abc", np.split(rng.permutation(12), [3, 7]), strict=True))
    states = rng.standard_normal((len(TIMES), 12)) * rng.uniform(0.1, 10, 12)
    basis = pod([states], rng.standard_normal(12), 5, scales=rng.uniform(0.5, 2, 12))
    (projected,) = project(
        [Run.of(np.ones(1), TIMES, states)], basis, plain_norm(decay(range(12), fields=fields))
    )
    path = projected.reduced[:, :3] + rng.standard_normal((len(TIMES), 3))
    expected = error_of(basis.truncated(3).lift(path), states, TIMES, fields.values())
    assert projected.error(path) == pytest.approx(expected)
    assert projected.truncated(projected.decoder.truncated(3)).error(path) == pytest.approx(expected)


def test_the_basis_serves_a_state_that_has_nearly_vanished_better_than_plain_pod():
    rates = np.linspace(10, 30, 12)
    problem, states = decay(rates), np.exp(-np.outer(TIMES, rates))
    runs = [Run.of(np.ones(1), TIMES, states)]
    plain = project(runs, pod([states], np.zeros(12), 3), plain_norm(problem))
    assert (
        projection_error(WeightedPod(problem, plain_norm(problem), runs, 0).reduce(runs, 0, 3)[1], 3)
        < projection_error(plain, 3) / 3
    )
