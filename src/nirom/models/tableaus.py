"""The coefficients of each Runge-Kutta scheme, for NumPy, Numba and the exported C alike.

Those of the adaptive schemes are from Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I
(section II.5) and II (sections IV.6 and VI.4), and from Bogacki and Shampine, Applied Mathematics
Letters 2 (1989).
"""

from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array


@dataclass(frozen=True, eq=False)
class Chain:
    """An explicit scheme in which each stage needs only the one before, so that no stage is stored.

    k_i = f(x + nodes_i h k_(i-1), t + nodes_i h), and the step is h sum_i weights_i k_i.
    """

    nodes: tuple[float, ...]
    weights: tuple[float, ...]

    @property
    def onward(self) -> tuple[float, ...]:
        """For each stage, the node of the next; 0 for the last."""
        return (*self.nodes[1:], 0.0)


@dataclass(frozen=True, eq=False)
class EmbeddedPair:
    """k_i = f(x + h sum_j stages_ij k_j, t + nodes_i h). The last stage lies at the new state.

    h `error` . k estimates the step's error, which falls as h^`error_order`. h `dense` . k is the
    coefficient of s^2 (1 - s)^2 that the dense output adds to Hermite's cubic.
    """

    nodes: Array
    stages: Array
    error: Array
    dense: Array
    error_order: int


@dataclass(frozen=True, eq=False)
class Rosenbrock:
    """(1 / (gamma h) - J) k_i = f(x + sum_j stages_ij k_j, t + nodes_i h) + sum_j coupling_ij k_j / h
    + time_i h df/dt.

    The new state is the last stage's plus the last k, which is also the error's estimate, and falls as
    h^`error_order`. `dense` . k are the coefficients of s (1 - s) and s^2 (1 - s) in the dense output.
    """

    nodes: Array
    stages: Array
    coupling: Array
    time: Array
    dense: Array
    gamma: float
    error_order: int


RK4 = Chain(nodes=(0.0, 1 / 2, 1 / 2, 1.0), weights=(1 / 6, 1 / 3, 1 / 3, 1 / 6))

# fmt: off
DORMAND_PRINCE = EmbeddedPair(
    nodes=np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1]),
    stages=np.array([
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]),
    error=np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40]),
    dense=np.array([
        -12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072,
        701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
    ]),
    error_order=5,
)

BOGACKI_SHAMPINE = EmbeddedPair(
    nodes=np.array([0, 1 / 2, 3 / 4, 1]),
    stages=np.array([[0, 0, 0], [1 / 2, 0, 0], [0, 3 / 4, 0], [2 / 9, 1 / 3, 4 / 9]]),
    error=np.array([-5 / 72, 1 / 12, 1 / 9, -1 / 8]),
    dense=np.zeros(4),
    error_order=3,
)

# Each stage after the first also has h SDIRK_DIAGONAL k_i in its own point, so this pair is implicit.
SDIRK_DIAGONAL = 1 / 4
SDIRK = EmbeddedPair(
    nodes=np.array([0, 1 / 4, 3 / 4, 11 / 20, 1 / 2, 1]),
    stages=np.array([
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0],
        [0, 1 / 2, 0, 0, 0, 0],
        [0, 17 / 50, -1 / 25, 0, 0, 0],
        [0, 371 / 1360, -137 / 2720, 15 / 544, 0, 0],
        [0, 25 / 24, -49 / 48, 125 / 16, -85 / 12, 0],
    ]),
    error=np.array([0, -3 / 16, -27 / 32, 25 / 32, 0, 1 / 4]),
    dense=np.zeros(6),
    error_order=4,
)

RODAS = Rosenbrock(
    nodes=np.array([0, 0.386, 0.21, 0.63, 1, 1]),
    stages=np.array([
        [0, 0, 0, 0, 0],
        [1.544, 0, 0, 0, 0],
        [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 0],
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1],
    ]),
    coupling=np.array([
        [0, 0, 0, 0, 0],
        [-5.6688, 0, 0, 0, 0],
        [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    ]),
    time=np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0]),
    dense=np.array([
        [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
        [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
    ]),
    gamma=0.25,
    error_order=4,
)
# fmt: on
