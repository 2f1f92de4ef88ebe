"""The tableaus and the step controller, against SciPy, the order conditions and closed forms."""

import numpy as np
import pytest
from scipy.integrate import RK45, solve_ivp
from support import by_hand

from nirom.models.tableaus import DORMAND_PRINCE, RK4, RODAS
from nirom.runtime.engine import Engine
from nirom.runtime.path import DIVERGED_AT, IMPLICIT_FROM
from nirom.surrogate import contents_of


def test_rk4_meets_the_eight_conditions_of_order_four():
    b, c, a = np.array(RK4.weights), np.array(RK4.nodes), np.diag(RK4.onward[:-1], -1)
    trees = [c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c]
    np.testing.assert_allclose(1 / (trees @ b), [1, 2, 3, 6, 4, 8, 12, 24])
    np.testing.assert_array_equal(a.sum(axis=1), c)


def test_dormand_prince_is_scipys():
    pair = DORMAND_PRINCE
    np.testing.assert_allclose(pair.stages[:6, :5], RK45.A)
    np.testing.assert_allclose(pair.stages[6], RK45.B)
    np.testing.assert_allclose(pair.nodes, [*RK45.C, 1])
    np.testing.assert_allclose(pair.error, -RK45.E)
    np.testing.assert_allclose(pair.dense, RK45.P[:, 3])
    assert pair.error_order == RK45.error_estimator_order + 1


def test_rodas_has_the_orders_that_it_states():
    def step(h):
        """Of x' = -t x^2 from x(1) = 1, whose solution is 2 / (1 + t^2): the error, and its estimate."""
        k = np.zeros(6)
        for i, node in enumerate(RODAS.nodes):
            x = 1 + RODAS.stages[i] @ k[:5]
            right = -(1 + node * h) * x**2 + RODAS.coupling[i] @ k[:5] / h - RODAS.time[i] * h
            k[i] = right / (1 / (RODAS.gamma * h) + 2)
        return np.array([x + k[5] - 2 / (1 + (1 + h) ** 2), k[5]])

    np.testing.assert_allclose(np.log2(step(0.01) / step(0.005)), [5, RODAS.error_order], atol=0.2)


@pytest.mark.parametrize("error", [1e-4, 1e-8])
def test_the_controller_takes_about_as_many_steps_as_scipys(error):
    rom = by_hand({(0, 1, 1): [40, 0], (1, 0, 1): [0, -40]}, [1, 0], error=error)
    options = {"rtol": 1e-13, "atol": error / np.sqrt(2)}  # SciPy's norm is the root mean square
    steps = len(solve_ivp(lambda t, r: [40 * r[1], -40 * r[0]], (0, 1), [1, 0], **options).t)
    for share, finishes in ((0.85, False), (1.15, True)):
        engine = Engine(contents_of(rom).dynamics, most_steps=int(share * steps))
        report = engine.run_one(np.ones(1), engine.schedule("auto", None, None))[1]
        assert np.isnan(report[DIVERGED_AT]) == finishes
        assert np.isnan(report[IMPLICIT_FROM])
