"""The problems that a config describes without Python: a program, a case, an FMU, or stored runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.configuration.catalogues import units_in
from nirom.configuration.importing import imported
from nirom.configuration.paths import (
    command_of,
    commands_of,
    declared_by,
    fmu_of,
    folder_of,
    function_named_by,
    snapshot_entries,
)
from nirom.errors import SimulatorError, describe
from nirom.inputs.waveforms import Drive
from nirom.io.array_files import read_one
from nirom.io.program import Program
from nirom.io.protocol import Request
from nirom.parameters import Box
from nirom.problem import Batched, Problem


def external_problem(spec: Mapping[str, Any], calls: Path, reuse: bool) -> Problem:
    """The problem of a checked config entry with a `command`. Its first answer tells its size."""
    ranges = Box.of_inputs(spec.get("inputs"))
    box = Box.from_ranges(spec["parameters"]) if spec.get("parameters") else Box.empty()
    options = {key: spec[key] for key in ("format", "time_limit", "drop_non_finite", "steady") if key in spec}
    program = Program(command_of(spec), box, calls, reuse=reuse, depends=declared_by(spec), **options)
    t_initial = spec.get("t_initial", 0.0)

    def ask(task: str, times: Array, mus: Array, dof: int | None, u: Array | None = None) -> Array:
        u = np.tile(ranges.rest, (len(times), 1)) if u is None and ranges.size else u
        return program.ask(Request(task, times, 0.0, mus, np.empty((len(times), 0)), u), dof)

    def run(mu: Array, times: Array, drive: Drive | None, dof: int | None) -> Array:
        """A driven one has a row at each corner of the signals too. At a jump, the later row counts."""
        rows, u = drive.table(np.union1d(t_initial, times)) if drive else (times, None)
        states = ask("solve", rows, np.tile(mu, (len(rows), 1)), dof, u)
        return states[np.searchsorted(rows, times, "right") - 1] if drive else states

    if spec.get("steady"):  # a run of the one time 0
        return Problem(solve=lambda mu: run(mu, np.zeros(1), None, None)[0], **described(spec))
    provides = spec.get("provides", "velocity")
    if provides == "solve":
        return Problem(solve=lambda mu, times, drive=None: run(mu, times, drive, None), **described(spec))
    varies = spec.get("initial_state") == "varies"
    start = ask("initial" if varies else "solve", np.full(1, t_initial), box.centre[None], None)[0]
    dof = start.size

    def solve(mu: Array, times: Array, drive: Drive | None = None) -> Array:
        states = run(mu, times, drive, dof)
        if not varies and times[0] == t_initial and not np.allclose(states[0], start, rtol=1e-9, atol=0):
            raise SimulatorError(
                f"The initial state for {describe(box.named(mu))} differs from that at the box's centre. "
                "Set `initial_state: varies`, and answer the `initial` request."
            )
        return states

    def advance(states: Array, times: Array, dt: Any, mus: Array, u: Array | None = None) -> Array:
        return program.ask(Request(provides, times, float(np.ravel(dt)[0]), mus, states, u), dof)

    return Problem(
        velocity=Batched(lambda x, t, *rest: advance(x, t, 0.0, *rest)) if provides == "velocity" else None,
        step=Batched(advance) if provides == "step" else None,
        steps=spec.get("map_steps"),
        solve=solve,
        initial_state=Batched(lambda mus: ask("initial", np.full(len(mus), t_initial), mus, dof))
        if varies
        else start,
        **described(spec),
    )


def described_problem(spec: Mapping[str, Any], calls: Path, reuse: bool) -> Problem:
    """Return the problem of a checked config entry with a `case`, an `fmu`, or `snapshots` alone."""
    keywords: dict[str, Any] = described(spec)
    if "case" in spec:
        from nirom.io.case import Case

        case = Case(
            folder_of(spec) / spec["case"],
            commands_of(spec),
            spec["results"],
            time_limit=spec.get("time_limit"),
            depends=declared_by(spec),
            calls=calls,
        )
        case.reuses = reuse
        return Problem(solve=case, **keywords)
    if "fmu" in spec:
        from nirom.io.fmu_solver import FMU

        keywords["outputs"] = keywords["outputs"] or None  # then they are the FMU's own
        return Problem(solve=FMU(**fmu_of(spec)), **keywords)
    from nirom.io.stored_runs import stored_problem

    entries = snapshot_entries(spec)
    if entries and isinstance(spec["snapshots"], Mapping):
        units = {
            name: own
            for name, own in units_in(spec["snapshots"], folder_of(spec)).items()
            if name in entries[0]["mu"]
        }
        keywords["units"] = units | keywords.get("units", {})
    return stored_problem(entries, **keywords)


def described(spec: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a `Problem` that a config states."""
    folder, outputs = folder_of(spec), spec.get("outputs", {})
    return {
        **{
            key: spec[key]
            for key in ("parameters", "inputs", "t_initial", "t_final", "breaks", "units", "steady")
            if key in spec
        },
        "mass": read_one(folder / spec["mass"]) if "mass" in spec else None,
        "mesh": folder / spec["mesh"] if "mesh" in spec else None,
        "coordinates": {name: _positions(own, folder) for name, own in spec.get("coordinates", {}).items()},
        "fields": {name: slice(*ends) for name, ends in spec.get("fields", {}).items()},
        "outputs": {name: _output(own, folder) for name, own in outputs.items()},
    }


def _output(given: Any, folder: Path) -> Any:
    if reference := function_named_by(given):
        return imported(reference, folder, "output")
    return read_one(folder / given) if isinstance(given, str) else given


def _positions(given: Any, folder: Path) -> Any:
    if isinstance(given, Mapping):
        return np.linspace(given["from"], given["to"], given["count"])
    return read_one(folder / given) if isinstance(given, str) else given
