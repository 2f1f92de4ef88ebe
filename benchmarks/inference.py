"""Other tools on heat2d: trained on nine full runs, tuned at three parameters, tested at ten others."""

import copy
import signal
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import opinf
import pysindy

import nirom
from benchmarks import pymor_peer
from benchmarks.common import (
    HEAT,
    MU,
    TIMES,
    error,
    medians,
    python_rk4,
    random_parameters,
    recipe,
    verdict,
)
from nirom.simulator import simulation
from nirom.simulator.calls import Simulator
from nirom.study.tables import Table, duration, shown

PATIENCE = 3  # seconds for one run
TRAINING = [np.array(mu) for mu in product((9.0, 9.5, 10.0), repeat=2)]


@dataclass(frozen=True)
class Contender:
    """`solve` (parameters in, reduced trajectory out) is timed; `lift` gives its states (time, dof)."""

    name: str
    solve: Any
    lift: Any

    def error(self, mus):
        """The worst over `mus`. An unstable fit may fail, or crawl: both count as infinite."""
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        try:
            signal.setitimer(signal.ITIMER_REAL, PATIENCE * len(mus))
            return max(error(self.lift(self.solve(mu)), truth(tuple(mu))) for mu in mus)
        except (ValueError, np.linalg.LinAlgError):
            return np.inf
        except KeyboardInterrupt:
            if signal.getitimer(signal.ITIMER_REAL)[0]:  # it was the user, and not the timer
                raise
            return np.inf
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)


@cache
def truth(mu):
    return nirom.simulate(HEAT, mu).state.values


@cache
def training_data():
    """States and their exact velocities, (dof, time) for each run."""
    states = [truth(tuple(mu)) for mu in TRAINING]
    rates = [[HEAT.velocity(x, 0, mu) for x in run] for run, mu in zip(states, TRAINING, strict=True)]
    return [run.T for run in states], [np.transpose(run) for run in rates]


@cache
def whole_basis():
    return opinf.basis.PODBasis(num_vectors=20, max_vectors=20).fit(np.hstack(training_data()[0]))


def pod_basis(modes):
    basis = copy.deepcopy(whole_basis())
    basis.set_dimension(num_vectors=modes)
    return basis


def opinf_models():
    """Operators affine in polynomials of the parameters, regularised, from exact derivatives."""
    kinds = (
        opinf.operators.AffineLinearOperator,
        opinf.operators.AffineQuadraticOperator,
        opinf.operators.AffineCubicOperator,
    )
    linear = product((6, 8, 10, 12, 16, 20), [1], (3, 6), (1e-8, 1e-6, 1e-4, 1e-2))
    for modes, degree, terms, weight in [*linear, *product((6, 10), (2, 3), [3], (1e-4, 1e-2, 1))]:

        def affine(mu, terms=terms):
            a, b = mu[0] - 9.5, mu[1] - 9.5
            return np.array([1.0, a, b, a * a, a * b, b * b][:terms])

        basis, (states, rates) = pod_basis(modes), training_data()
        operators = [
            opinf.operators.ConstantOperator(),
            *(kind(affine, nterms=terms) for kind in kinds[:degree]),
        ]
        model = opinf.models.ParametricContinuousModel(operators, solver=opinf.lstsq.L2Solver(weight))
        model.fit(TRAINING, list(map(basis.compress, states)), list(map(basis.compress, rates)))
        for tolerance in (1e-3, 1e-5, 1e-7):
            solve = partial(
                model.predict,
                state0=np.zeros(modes),
                t=TIMES,
                method="RK45",
                rtol=tolerance,
                atol=tolerance / 1000,
            )
            name = f"opinf: {modes} modes, degree {degree}, {terms} affine terms, rtol {tolerance:g}"
            yield Contender(name, solve, lambda reduced, basis=basis: basis.decompress(reduced).T)


def pysindy_models():
    """The parameters are control inputs; the solver's default tolerance of 1e-12 is loosened."""
    for (modes, degree), ridge in product([(8, 1), (12, 1), (16, 1), (6, 2)], (1e-12, 1e-8, 1e-4)):
        basis, (states, rates) = pod_basis(modes), training_data()
        parts = {
            "feature_library": pysindy.PolynomialLibrary(degree),
            "parameter_library": pysindy.PolynomialLibrary(1),
        }
        library = pysindy.ParameterizedLibrary(**parts, num_features=modes, num_parameters=2)
        model = pysindy.SINDy(pysindy.STLSQ(threshold=0, alpha=ridge, unbias=False), library)
        reduced, slopes = ([basis.compress(run).T for run in runs] for runs in (states, rates))
        model.fit(
            reduced, t=TIMES[1], x_dot=slopes, u=[np.tile(mu - 9.5, (len(TIMES), 1)) for mu in TRAINING]
        )
        for tolerance in (1e-3, 1e-5):

            def solve(mu, model=model, modes=modes, tolerance=tolerance):
                options = {"method": "RK45", "rtol": tolerance, "atol": tolerance / 100}
                return model.simulate(
                    np.zeros(modes), TIMES, u=lambda t: np.subtract(mu, 9.5), integrator_kws=options
                )

            name = f"PySINDy: {modes} modes, degree {degree}, rtol {tolerance:g}"
            yield Contender(name, solve, lambda reduced, basis=basis: basis.decompress(reduced.T).T)


def tuned(contenders):
    """The fastest of those within a quarter of the best error, and the fastest that reaches 1e-3."""
    mus = random_parameters(HEAT, 3, 1)
    errors = {contender: contender.error(mus) for contender in contenders}
    limits = 1.25 * min(errors.values()), max(1e-3, 1.25 * min(errors.values()))
    seconds = medians({c: partial(c.solve, MU) for c, found in errors.items() if found <= limits[1]}, 3)
    return list(
        dict.fromkeys(min((c for c in seconds if errors[c] <= limit), key=seconds.get) for limit in limits)
    )


def run():
    roms = {tolerance: nirom.fit(HEAT, tolerance=tolerance) for tolerance in (1e-3, 2e-5)}
    ours = [
        Contender(f"nirom, tolerance {t:g}: {rom.modes} modes", rom.integrate, rom.lift)
        for t, rom in roms.items()
    ]
    svr, predict = recipe("svr3")
    others = [
        *(best_opinf := tuned(opinf_models())),
        *tuned(pysindy_models()),
        *tuned(Contender(*parts) for parts in pymor_peer.models(training_data()[0], TRAINING)),
        Contender(
            "scikit-learn's SVR3 in a Python RK4 loop: 6 modes", partial(python_rk4, predict), svr.lift
        ),
        Contender(
            "full model, RK4, 200 steps",
            lambda mu: simulation.run(Simulator(HEAT), np.array(mu), "rk4", 200)[1],
            np.asarray,
        ),
        Contender(
            "full model, adaptive at 1e-3",
            lambda mu: simulation.run(Simulator(HEAT), np.array(mu), tolerance=1e-3)[1],
            np.asarray,
        ),
    ]
    seconds = medians({contender: partial(contender.solve, MU) for contender in ours + others}, 15)
    rows = []
    for contender, taken in seconds.items():
        ratio = taken / seconds[ours[0]]
        target = verdict(ratio >= 100, "100×") if contender is best_opinf[0] else "–"
        rows.append(
            [
                contender.name,
                shown(contender.error(random_parameters(HEAT, 10, 2))),
                duration(taken),
                f"{ratio:,.0f}×",
                target,
            ]
        )
    return Table("Peers", ["201 output times", "worst error", "time", "over the first row", "target"], rows)
