"""Our surrogate of each built-in problem against the full model, interpolation of runs, and other tools."""

import nirom
from benchmarks import full_models, inference, interpolation, pymor_peer
from benchmarks.arena import HEADER, Arena
from benchmarks.common import verdict
from nirom.study.tables import Table

CASES = {"heat2d": (1e-3, 2e-5), "burgers": (2e-3,), "euler": (1e-3,)}
LEARNED = ("euler",)  # it shows what learned dynamics cost on waves
MORE_RUNS = (1.25, 2, 4)  # times ours, for an interpolation that misses from as many


def run():
    for name, tolerances in CASES.items():
        arena = Arena(name, getattr(nirom.problems, name)())
        method = "dynamics" if name in LEARNED else "auto"
        roms = {tolerance: nirom.fit(arena.problem, tolerance, method=method) for tolerance in tolerances}
        runs = max(rom.info["full_runs"] for rom in roms.values())
        interpolants = interpolation.candidates(arena, runs)
        data = inference.Training(arena, runs, 60)
        tools = [list(inference.opinf_models(data))]
        if name == "heat2d":
            tools += [list(inference.pysindy_models(data)), list(pymor_peer.models(data))]
        for tolerance, rom in roms.items():
            full = [arena.chosen(kind, tolerance) for kind in full_models.candidates(arena, tolerance)]
            peers = [arena.chosen(tool, tolerance) for tool in tools]
            sceptics = _interpolated(arena, interpolants, runs, tolerance)
            results = arena.race([*arena.ours(rom), *full, *sceptics, *peers], tolerance)
            targets = {peers[0]: verdict(results[peers[0]][1] >= 100, "100×")} if name == "heat2d" else {}
            rows = [[*row, targets.get(contender, "–")] for contender, (row, _) in results.items()]
            yield Table(f"{name} at {tolerance:.0e}", ["", *HEADER, "target, to outputs"], rows)


def _interpolated(arena, interpolants, runs, tolerance):
    """The best from as many runs as ours and, if that misses, the first from more runs that does not."""
    if best := arena.first_holding(interpolants, tolerance):
        return [best]
    more = (made for factor in MORE_RUNS for made in interpolation.candidates(arena, int(factor * runs)))
    return [*filter(None, [arena.most_accurate(interpolants), arena.first_holding(more, tolerance)])]
