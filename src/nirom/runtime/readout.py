"""Dynamics in which some modes are functions of the others, and of any inputs."""

from dataclasses import replace

import numpy as np

from nirom._util.checks import Array
from nirom.models.dynamics import Dynamics
from nirom.runtime import sampled_inputs
from nirom.runtime.engine import Engine, applied, differentiated
from nirom.runtime.layout import pack_static
from nirom.runtime.scheduling import Runner, Schedule

NUDGE = 1e-6  # of the sampled region, for a derivative by differences


class ReadoutRunner(Runner):
    """Integrates the modes that move, by its `engine`, and reads the others from them."""

    def __init__(self, dynamics: Dynamics, most_steps: int) -> None:
        super().__init__(dynamics.modes, dynamics.t_initial, float(dynamics.t_final))
        assert dynamics.readout
        self.engine, self._readout = (
            Engine(replace(dynamics, readout=None), most_steps),
            pack_static(dynamics.readout),
        )
        self._encoding = dynamics.encoding

    def _settings(self, integrator: str, intervals: int, own_times: bool) -> tuple[Array, float]:
        return self.engine._settings(integrator, intervals, own_times)

    def completed(self, states: Array, u: Array, mu: Array) -> Array:
        """All modes (m, mode), of those that move (m, state) at inputs (m, input) and `mu` (m or 1, p)."""
        features = self._encoding.features(mu)
        points = np.hstack([states, u, np.broadcast_to(features, (len(states), features.shape[1]))])
        return np.hstack([states, applied(self._readout, points, self.modes - states.shape[1], 0)[0]])

    def run_one(self, mu: Array, schedule: Schedule) -> tuple[Array, Array, int]:
        states, report, outcome = self.engine.run_one(mu, schedule)
        return self.completed(states, inputs_at(schedule)[0], mu[None]), report, outcome

    def _run_part(self, mu: Array, schedule: Schedule, out: Array, reports: Array) -> None:
        paths, reports[:] = self.engine.run(mu, schedule)
        for run, u in enumerate(inputs_at(schedule, len(mu))):
            out[run] = self.completed(paths[run], u, mu[run, None])

    def differentiate(self, mu: Array, schedule: Schedule) -> Array:
        moving, encoding = self.engine.differentiate(mu, schedule), self._encoding
        points = np.zeros((*moving.shape[:2], self._readout.plan["inputs"][0]))
        states, u, features = np.split(points, np.cumsum([self.engine.modes, encoding.drives]), axis=2)
        states[:], u[:, 0] = moving, inputs_at(schedule)[0]
        features[:, 0], features[:, 1:] = encoding.features(mu), encoding.feature_slopes(mu)
        return np.concatenate([moving, differentiated(self._readout, points)], axis=2)

    def velocity(self, reduced: Array, times: Array, mu: Array) -> Array:
        """That of the modes that are read out is for inputs that stand still."""
        dynamics, states = self.engine.dynamics, reduced[:, : self.engine.modes]
        rates, (plain, u) = self.engine.velocity(states, times, mu), np.split(mu, [dynamics.parameters], 1)
        speeds = np.abs(rates / (dynamics.upper - dynamics.lower)).max(axis=1, keepdims=True)
        step = NUDGE / np.maximum(speeds, NUDGE / dynamics.span)
        ahead, behind = (self.completed(states + side * step * rates, u, plain) for side in (1, -1))
        return np.hstack([rates, ((ahead - behind) / (2 * step))[:, self.engine.modes :]])


def inputs_at(schedule: Schedule, runs: int = 1) -> Array:
    """(run, time, input) at the output times."""
    heads, samples = schedule.feed
    out = np.empty((runs, len(schedule.elapsed), heads.shape[-1] // sampled_inputs.HEAD))
    if out.size:
        sampled_inputs.tabulate(heads.ravel(), samples, schedule.elapsed, out)
    return out
