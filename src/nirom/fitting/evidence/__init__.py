"""Where samples of the reduced velocity come from. A new source is a module here, named in `SOURCES`."""

from nirom.fitting.evidence.source import Source
from nirom.fitting.evidence.step import StepSource
from nirom.fitting.evidence.velocity import VelocitySource
from nirom.fom.calls import Simulator

SOURCES: tuple[type[Source], ...] = (VelocitySource, StepSource)  # the most telling first


def source_for(simulator: Simulator) -> Source:
    """The first that the problem offers."""
    return next(kind for kind in SOURCES if kind.offered(simulator.problem))(simulator)
