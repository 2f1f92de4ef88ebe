"""heat2d on 201 x 201 nodes: the time to outputs stays, and that to the whole state grows with the grid."""

import nirom
from benchmarks import full_models
from benchmarks.arena import HEADER, Arena
from benchmarks.common import verdict
from nirom.study.tables import Table

TOLERANCE = 1e-3


def run():
    arena = Arena("heat2d", nirom.problems.heat2d(nodes=201), only=(9.3, 9.8), accuracy=1e-6)
    ours = arena.ours(nirom.fit(arena.problem, TOLERANCE))
    full = [arena.chosen(kind, TOLERANCE) for kind in full_models.candidates(arena, TOLERANCE)]
    rows = [
        [*row, verdict(ratio >= 1000, "1000×") if contender in full else "–"]
        for contender, (row, ratio) in arena.race([*ours, *full], TOLERANCE, 7).items()
    ]
    yield Table(f"heat2d on 201 × 201 nodes at {TOLERANCE:.0e}", ["", *HEADER, "target, to outputs"], rows)
