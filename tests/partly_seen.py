"""Systems of which only a part is read, integrated by SciPy."""

import numpy as np
from scipy import signal
from scipy.integrate import solve_ivp

SWING = np.linspace(0, 6, 121)


def swing(start, times=SWING):
    """Return the angle and the rate (time, 2) of a damped pendulum."""

    def rate(t, x):
        return [x[1], -9.81 * np.sin(x[0]) - 0.2 * x[1]]

    return solve_ivp(rate, times[[0, -1]], start, t_eval=times, rtol=1e-10, atol=1e-12).y.T


def swings(seen, count=20):
    """Return stored runs from drawn starts. If only the angle is seen, they are let go from rest."""
    starts = np.random.default_rng(0).uniform(-1.5, 1.5, (count, 2)) * [1, seen - 1]
    return [{"times": SWING, "state": swing(start)[:, :seen]} for start in starts]


def shaken(count, seed, cubic=0.0, size=1.0):
    """Return the times, the force and the displacement of x'' + 0.4 x' + x + cubic x^3 = u, from rest."""
    times, rng = 0.25 * np.arange(count), np.random.default_rng(seed)
    force = size * np.tanh(np.convolve(rng.normal(size=count), np.hanning(9) / 2, "same"))
    if not cubic:
        return times, force, signal.lsim(([1], [1, 0.4, 1]), force, times)[1]

    def rate(t, x):
        return [x[1], np.interp(t, times, force) - 0.4 * x[1] - x[0] - cubic * x[0] ** 3]

    return times, force, solve_ivp(rate, times[[0, -1]], [0, 0], t_eval=times, rtol=1e-7, atol=1e-8).y[0]


def record(times, force, readings, noise=0.0):
    """Return the `snapshots` of one record, with white noise of that share of the readings' spread."""
    noisy = readings + noise * readings.std() * np.random.default_rng(9).normal(size=readings.shape)
    return [{"times": times, "state": noisy, "inputs": {"force": force}}]


def free_run_error(rom, times, force, readings, lead=100):
    """Return the RMS error after a history of `lead` readings, as a share of their spread; and the trust."""
    run = rom.predict(
        times=times[lead:], inputs={"force": (times, force)}, history=(times[:lead], readings[:lead])
    )
    return np.sqrt(np.mean((run.state.values[:, 0] - readings[lead:]) ** 2)) / readings.std(), bool(
        run.trusted
    )
