"""opinf and PySINDy, given a grid of full runs with exact derivatives, and each problem's true structure."""

from functools import partial
from itertools import product

import numpy as np
import opinf
import pysindy
from opinf import operators

from benchmarks.interpolation import basis_of, grid
from nirom.models.terms import up_to_degree


class Training:
    """The largest even grid of at most `most` runs, and its POD."""

    def __init__(self, arena, most, modes):
        self.arena, box = arena, arena.problem.box
        self.mus = box.from_unit(grid([int(most ** (1 / box.size) + 1e-9)] * box.size))
        self.basis = basis_of(arena, self.mus, modes)
        self.states = [arena.truth(mu) for mu in self.mus]
        self._rates = [
            np.array([arena.problem.velocity(x, t, mu) for x, t in zip(run, arena.times, strict=True)])
            for run, mu in zip(self.states, self.mus, strict=True)
        ]

    def reduced(self, modes):
        """The basis, and for each run its states and its velocities (time, mode)."""
        basis = self.basis.truncated(modes)
        return basis, list(map(basis.project, self.states)), [rates @ basis.dual for rates in self._rates]

    def centred(self, mu):
        return 2 * self.arena.problem.box.to_unit(mu) - 1

    def affine(self, kind, degree):
        """An operator that is a polynomial in the parameters."""
        exponents = up_to_degree(self.arena.problem.box.size, degree)
        return kind(lambda mu: np.prod(self.centred(mu) ** exponents, axis=1), nterms=len(exponents))


def heat2d(data):
    for modes, degree, weight in product((6, 8, 10, 12, 16, 20), (1, 2), (1e-8, 1e-6, 1e-4, 1e-2)):
        yield (
            modes,
            [operators.ConstantOperator(), data.affine(operators.AffineLinearOperator, degree)],
            weight,
        )
    kinds = operators.AffineLinearOperator, operators.AffineQuadraticOperator
    for modes, weight in product((6, 10), (1e-4, 1e-2, 1)):
        yield modes, [operators.ConstantOperator(), *(data.affine(kind, 1) for kind in kinds)], weight


def burgers(data):
    for modes, weight in product((40, 45, 50, 60), (1e-3, 1e-2, 1e-1)):
        source = data.affine(operators.AffineConstantOperator, 3)
        yield modes, [source, operators.LinearOperator(), operators.QuadraticOperator()], weight


def euler(data):
    for modes, weight in product((10, 12, 16, 22), (1e-4, 1e-3, 1e-2, 1e-1)):
        linear = (
            data.affine(operators.AffineConstantOperator, 2),
            data.affine(operators.AffineLinearOperator, 1),
        )
        yield modes, [*linear, operators.QuadraticOperator(), operators.InputOperator()], weight


def inlet(mu, t):
    """The pulse at euler's inlet, as the inputs (input, ...) that its flux is nearly linear in."""
    pulse = mu[1] / 6000 * np.sin(np.pi * mu[2] * t) ** 2
    return np.array([pulse, pulse**2, pulse * (mu[0] / 50 - 1)])


def opinf_models(data):
    arena, forced = data.arena, data.arena.name == "euler"
    inputs = [inlet(mu, arena.times) for mu in data.mus] if forced else None
    for modes, terms, weight in {"heat2d": heat2d, "burgers": burgers, "euler": euler}[arena.name](data):
        basis, states, rates = data.reduced(modes)
        model = opinf.models.ParametricContinuousModel(terms, solver=opinf.lstsq.L2Solver(weight))
        model.fit(data.mus, [run.T for run in states], [run.T for run in rates], inputs)
        size = np.abs(states).max()
        for rtol in (1e-2, 1e-3, 1e-4, 1e-5, 1e-7):

            def solve(mu, model=model, basis=basis, rtol=rtol, size=size):
                start = basis.project(arena.problem.start(mu))
                options = {"method": "RK45", "rtol": rtol, "atol": rtol * size / 100}
                return model.predict(
                    mu, start, arena.times, partial(inlet, mu) if forced else None, **options
                ).T

            name = f"opinf: {modes} modes, {len(data.mus)} runs, rtol {rtol:.0e}"
            yield arena.reduced(name, solve, basis.reference, basis.vectors)


def pysindy_models(data):
    """On heat2d. The parameters are control inputs; the solver's default tolerance of 1e-12 is loosened."""
    arena = data.arena
    controls = [np.tile(data.centred(mu), (len(arena.times), 1)) for mu in data.mus]
    for (modes, degree), ridge in product([(8, 1), (12, 1), (16, 1), (6, 2)], (1e-10, 1e-4)):
        basis, states, rates = data.reduced(modes)
        parts = {
            "feature_library": pysindy.PolynomialLibrary(degree),
            "parameter_library": pysindy.PolynomialLibrary(1),
        }
        library = pysindy.ParameterizedLibrary(**parts, num_features=modes, num_parameters=2)
        model = pysindy.SINDy(pysindy.STLSQ(threshold=0, alpha=ridge, unbias=False), library)
        model.fit(states, t=arena.times[1], x_dot=rates, u=controls)
        for rtol in (1e-3, 1e-5):

            def solve(mu, model=model, modes=modes, rtol=rtol):
                options, control = {"method": "RK45", "rtol": rtol, "atol": rtol / 100}, data.centred(mu)
                return model.simulate(
                    np.zeros(modes), arena.times, u=lambda t: control, integrator_kws=options
                )

            name = f"PySINDy: {modes} modes, {len(data.mus)} runs, rtol {rtol:.0e}"
            yield arena.reduced(name, solve, basis.reference, basis.vectors)
