"""Random small linear problems, with their solutions in closed form."""

import numpy as np
from support import decayed

import nirom


class LinearCase:
    """x = scale Q y, where y' = -k rates y + pulses + g sin(w s) in the share s of the interval.

    The parameters are k (or its reciprocal), g, the start of a pulse, and a factor on k. The simulator may
    fail in a corner of their box.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        size = rng.integers(1, 11)
        self.rates = rng.uniform(0.3, 2, size)
        self.mixing = 10 ** rng.uniform(-9, 9) * np.linalg.qr(rng.normal(size=(size, size)))[0]
        self.span = 10 ** rng.uniform(-6, 6)
        self.t_initial = self.span * rng.choice([0, rng.uniform(-3, 3), rng.uniform(0, 1e3)])
        self.reciprocal, self.unit = rng.random() < 0.3, 10 ** rng.uniform(-6, 6)
        self.wave = rng.uniform(1, 30), rng.normal(size=size)
        self.pulses = [self._pulse(rng, size) for _ in range(rng.integers(0, 4))]
        moves = bool(self.pulses) and rng.random() < 0.3
        self.start = rng.normal(size=size) * (not self.pulses or rng.random() < 0.7)
        ks = np.array([10 ** rng.uniform(-4, -0.2), 1]) * rng.uniform(0.5, 3)
        on = self.pulses[0][0] if self.pulses else 0.5
        ranges = {
            "k": tuple(np.sort(self.unit * (1 / ks if self.reciprocal else ks))),
            "g": [(0, 0), (0, 1), (-1, 1), (1, 1)][rng.integers(4)],
            "on": (0.05, 0.8) if moves else (on, on),
            "n": [(2, 2), (1, 4, "integer")][rng.integers(2)],
        }
        declared = any(length < 1 / 200 for _, length, _ in self.pulses) or rng.random() < 0.3 + 0.6 * moves
        self.corner = rng.integers(0, 2, 4), rng.uniform(0.05, 0.3) * (rng.random() < 0.5)
        self.raises = rng.random() < 0.5
        self.tolerance = 10 ** rng.uniform(-4, -2)
        self.problem = nirom.Problem(
            self.velocity,
            self.mixing @ self.start,
            ranges,
            self.t_initial + self.span,
            t_initial=self.t_initial,
            breaks=self.breaks if declared else None,
            solve=self.solve if rng.random() < 0.3 else None,
        )
        self.unmixing = np.linalg.inv(self.mixing)

    @staticmethod
    def _pulse(rng, size):
        length = rng.choice([1 / 200, 10 ** rng.uniform(-2.3, -0.8), 10 ** rng.uniform(-4.5, -0.8)])
        return rng.uniform(0.01, 0.99 - length), length, rng.normal(size=size) / length

    def _pulses(self, mu):
        ons = [mu[2], *(on for on, _, _ in self.pulses[1:])]
        return [(on, on + length, height) for on, (_, length, height) in zip(ons, self.pulses, strict=False)]

    def _speed(self, mu):
        return (self.unit / mu[0] if self.reciprocal else mu[0] / self.unit) * mu[3] / 2

    def _failure(self, mu):
        """A factor of 1, or of NaN."""
        (corner, reach), box = self.corner, self.problem.box
        if not reach or np.abs(box.to_unit(mu) - corner[box.free]).max() >= reach:
            return 1
        if self.raises:
            raise RuntimeError("no convergence")
        return np.nan

    def breaks(self, mu):
        return [self.t_initial + self.span * edge for pulse in self._pulses(mu) for edge in pulse[:2]]

    def velocity(self, x, t, mu):
        s, (w, shape) = (t - self.t_initial) / self.span, self.wave
        source = mu[1] * np.sin(w * s) * shape + sum(h * (on <= s < off) for on, off, h in self._pulses(mu))
        rate = source - self._speed(mu) * self.rates * (self.unmixing @ x)
        return self._failure(mu) * self.mixing @ rate / self.span

    def solve(self, mu, times):
        return self._failure(mu) * self.exact(mu, times)

    def exact(self, mu, times):
        shares, (w, shape) = (times - self.t_initial) / self.span, self.wave
        s, a = shares[:, None], self._speed(mu) * self.rates
        wave = (a * np.sin(w * s) - w * np.cos(w * s) + w * np.exp(-a * s)) / (a**2 + w**2)
        return (decayed(1, shares, self._pulses(mu), self.start, a) + mu[1] * shape * wave) @ self.mixing.T
