"""The ways from runs and samples to a reduced system. A new one is a module here, named in `METHODS`."""

from nirom.fitting.methods.interpolated import InterpolatedRuns
from nirom.fitting.methods.learned import LearnedDynamics
from nirom.fitting.methods.method import Method

METHODS: tuple[type[Method], ...] = (InterpolatedRuns, LearnedDynamics)
