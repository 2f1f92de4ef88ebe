"""POD and the designs."""

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from nirom import sampling
from nirom.basis.pod import pod


def snapshots(seed, count=700, dof=300):
    rng = np.random.default_rng(seed)
    return (
        rng.standard_normal((count, dof))
        * 0.8 ** np.arange(dof)
        @ linalg.qr(rng.standard_normal((dof, dof)))[0]
    )


@pytest.mark.parametrize("seed", range(3))
def test_streamed_pod_equals_the_direct_svd(seed):
    data, reference = snapshots(seed), np.random.default_rng(seed).random(300)
    basis = pod(np.array_split(data + reference, 5), reference, 10)
    _, values, rows = linalg.svd(data, full_matrices=False)
    np.testing.assert_allclose(basis.singular_values[:40], values[:40], rtol=1e-8)
    np.testing.assert_allclose(np.abs(rows[:10] @ basis.vectors), np.eye(10), atol=1e-8)


def test_pod_in_a_mass_matrix_is_that_of_its_cholesky_factor():
    data = snapshots(0)
    mass = sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(300, 300)).tocsc()
    basis = pod([data], np.zeros(300), 8, mass)
    expected = linalg.svdvals(data @ linalg.cholesky(mass.toarray(), lower=True))
    np.testing.assert_allclose(basis.singular_values[:8], expected[:8], rtol=1e-8)
    np.testing.assert_allclose(basis.project(basis.lift(np.eye(8))), np.eye(8), atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_maximin_is_latin_and_beats_plain_designs(seed):
    points = sampling.maximin(200, 5, np.random.default_rng(seed))
    assert (np.sort((200 * points).astype(int), axis=0) == np.arange(200)[:, None]).all()
    assert sampling.smallest_distance(points) == pytest.approx(pdist(points).min())
    plain = max(pdist(qmc.LatinHypercube(5, rng=k).random(200)).min() for k in range(20))
    assert pdist(points).min() > 1.5 * plain


def test_many_parameters_get_a_few_distinct_corners():
    corners = sampling.corners(12, np.random.default_rng(0))
    assert corners.shape == (16, 12)
    assert pdist(corners, "hamming").min() >= 4 / 12
