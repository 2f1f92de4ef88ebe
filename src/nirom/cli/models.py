"""The commands that work on a model file: predict and export."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import nirom
from nirom._util.checks import Array
from nirom._util.extras import needed
from nirom._util.progress import progress_bar
from nirom.errors import InputError, warn
from nirom.export.vtk import PURPOSE, paths_for, write_pvd
from nirom.io.signal_tables import read_batch, read_signals
from nirom.io.start_files import read_history, read_initial_states
from nirom.io.table_files import read_columns
from nirom.io.writing import write_csv, write_netcdf
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.runtime.intervals import SIDES
from nirom.runtime.scheduling import MOST_SPANS
from nirom.surrogate import contents_of


def predict(options: Namespace) -> None:
    suffix = options.output.suffix.lower()
    if suffix not in (".nc", ".csv", ".pvd"):
        raise InputError(f"The output {options.output} must end in .nc or .csv, or in .pvd for ParaView.")
    read = options.model, options.table, options.inputs, options.initial_state, options.history
    if options.output.resolve() in (path.resolve() for path in read if path):
        raise InputError(f"The output {options.output} is one of the inputs. Choose another name.")
    rom = nirom.load(options.model)
    mu, inputs, times = _parameters(rom, options.table), _signals(rom, options), options.times
    if inputs and len(mu) > 1 and len(inputs) not in (1, len(mu)):
        raise InputError(
            f"{options.inputs} has {len(inputs)} runs, and {options.table} {len(mu)}. Give as many."
        )
    start = _start(rom, options)
    if options.at_samples:
        times = _sample_times(rom, options, inputs, start.get("history"))
    elif inputs and not (times or options.history):
        times = _times_for(rom, inputs, options.inputs)
    if suffix == ".pvd":
        _for_paraview(rom, options, mu, times, inputs, start)
        return
    lifted = (suffix == ".nc" or not rom.outputs) if options.state is None else options.state
    lifted = lifted or bool(options.fields)
    how = {
        "integrator": options.integrator,
        "steps": options.steps,
        "inputs": inputs,
        "interval": options.interval,
        **start,
    }
    progress = False if options.quiet else True if len(mu) > 10_000 else None
    if lifted:
        runs = rom.predict(mu, times, fields=options.fields, **how)
    else:
        if times is None and options.history:
            times = rom.predict(mu, unknowns=[0], **how).time.values
        elif times is None and not rom.steady:
            times = contents_of(rom).usual_times(DEFAULT_INTERVALS + 1)
        runs = rom.sweep(mu, times, progress=progress, **how)
    if suffix == ".nc":
        write_netcdf(runs, options.output)
    else:
        _write_table(runs, rom, options.output, bool(options.interval), progress)
    print(f"Wrote {options.output}: {runs.trusted.size} runs, {int(runs.trusted.sum())} of them trusted.")


def _for_paraview(
    rom: nirom.Surrogate, options: Namespace, mu: Array, times: Any, inputs: Any, start: dict[str, Any]
) -> None:
    """Write a .pvd file for each run. They are made one by one, as all may not fit in memory."""
    if options.state is False:
        raise InputError("A .pvd file holds the state. Leave out --no-state, or write a .csv file.")
    if options.interval:
        raise InputError("A .pvd file holds no intervals. Leave out --interval, or write a .nc file.")
    needed("pyvista", PURPOSE)
    contents, trusted = contents_of(rom), 0
    if options.fields:
        rom.lift(np.zeros(rom.modes), options.fields)  # to check them
    parts = contents.parts_named(options.fields or ())
    paths = list(paths_for(options.output, max(len(mu), len(inputs or ()))))
    for k, path in enumerate(progress_bar(False if options.quiet else None, iterable=paths, unit="run")):
        how = {
            "integrator": options.integrator,
            "steps": options.steps,
            "inputs": inputs and inputs[k % len(inputs)],
        }
        run = rom.predict(mu[[k % len(mu)]], times, **how, **start)
        if run.sizes["run"] > 1:
            raise InputError(
                "For .pvd files, all runs share one initial state. Give one, or write a .nc file."
            )
        run = run.isel(run=0)
        own_times = None if rom.steady else run.time.values
        count = 1 if own_times is None else len(own_times)
        facts: dict[str, Any] = {
            name: np.resize(run[name].values, count) for name in (*rom.outputs, *rom.inputs)
        }
        facts |= {name: [run[name].values] * count for name in ("mu", "trusted") if run[name].size}
        write_pvd(path, contents.geometry, parts, own_times, run.state.values.reshape(count, -1), facts)
        trusted += bool(run.trusted)
    names = f"{paths[0]} to {paths[-1].name}" if len(paths) > 1 else paths[0]
    print(f"Wrote {names}: {len(paths)} runs, {trusted} of them trusted.")


def _parameters(rom: nirom.Surrogate, table: Path | None) -> Array:
    box = contents_of(rom).box
    fixed = {name: lower for name, (lower, upper) in box.ranges().items() if lower == upper}
    if table and rom.parameters:
        return read_columns(
            table, box.names, fixed, {name: partial(box.index_of, name) for name in box.choices}
        )
    if free := [name for name in rom.parameters if name not in fixed]:
        raise InputError(f"Name a table of parameters, with the columns {', '.join(free)}.")
    return np.array([list(fixed.values())])


def _signals(rom: nirom.Surrogate, options: Namespace) -> list[dict[str, tuple]] | None:
    """Read the inputs of each run. A model without parameters may have them as its only table."""
    options.inputs = options.inputs or (None if rom.parameters else options.table)
    if rom.inputs and not options.inputs:
        raise InputError(
            f"This model is driven. Give --inputs, a table with the columns time, {', '.join(rom.inputs)}."
        )
    if not rom.inputs and (options.inputs or options.hold):
        raise InputError("This model has no inputs. Leave out --inputs and --hold.")
    return read_batch(options.inputs, list(rom.inputs), options.hold) if rom.inputs else None


def _start(rom: nirom.Surrogate, options: Namespace) -> dict[str, Any]:
    """Return the arguments that give the runs another start than their own."""
    readers = {"initial_state": read_initial_states, "history": read_history}
    paths = {name: getattr(options, name) for name in readers}
    return {name: readers[name](path, contents_of(rom)) for name, path in paths.items() if path}


def _sample_times(
    rom: nirom.Surrogate, options: Namespace, runs: list[dict[str, tuple]] | None, history: Any
) -> Array:
    """Return the times at which some input has a sample, from the start of the run on."""
    if options.times or not runs:
        raise InputError("--at-samples takes the output times from --inputs. Give those, and no --times.")
    times = np.unique(np.concatenate([signal[0] for run in runs for signal in run.values()]))
    first = history[0][-1] if history else rom.t_initial
    if times[-1] < first:
        raise InputError(f"{options.inputs} ends at {times[-1]:g}, before the run starts at {first:g}.")
    return times[times >= first]


def _times_for(rom: nirom.Surrogate, runs: list[dict[str, tuple]], path: Path) -> list[float] | None:
    """Return times for as long as the signals last, if that is past t_final and the model may run on."""
    first, last = (
        pick(signal[0][k] for run in runs for signal in run.values()) for pick, k in ((min, 0), (max, -1))
    )
    spans = (last - rom.t_initial) / (rom.t_final - rom.t_initial)
    if first < last and (first > rom.t_initial + (last - first) / 10 or spans < 0.1):
        warn(
            f"{path} covers {first:g}...{last:g}, and the model {rom.t_initial:g}...{rom.t_final:g}. "
            "Beyond its samples, each input is constant."
        )
    if spans <= 1 + 1e-9 or not contents_of(rom).transient().onward:
        return None
    return np.linspace(rom.t_initial, last, round(200 * min(spans, MOST_SPANS)) + 1).tolist()


def _write_table(runs: Any, rom: nirom.Surrogate, path: Path, bounded: bool, progress: bool | None) -> None:
    """Write a row for each run and time, or for each run of a steady model. A `bounded` one has intervals."""
    times = np.empty((1, 0)) if rom.steady else runs.time.values[:, None]
    sides = ("", *SIDES) if bounded else ("",)
    names = [name + side for name in rom.outputs for side in sides] + ["estimated_error"] * bounded
    header = ["run", *rom.parameters, *["time"] * times.shape[1], *names]
    shape = runs.sizes["run"], len(times), 1
    columns = [np.broadcast_to(runs[name].values.reshape(shape[0], -1, 1), shape) for name in names]
    for name in (f"state{side}" for side in sides if "state" in runs):
        columns.append(runs[name].values.reshape(*shape[:2], -1))
        header += [
            f"{name}_{i}" for i in (runs.dof.values if "dof" in runs.dims else range(columns[-1].shape[2]))
        ]

    def rows() -> Iterator[list[Any]]:
        trusted, box = runs.trusted.values, contents_of(rom).box
        for run, mu in enumerate(progress_bar(progress, iterable=runs.mu.values, desc="writing", unit="run")):
            for values in np.hstack([times, *(column[run] for column in columns)]).tolist():
                yield [run, *box.named(mu).values(), *values, bool(trusted[run])]

    write_csv([*header, "trusted"], rows(), path)


def export(options: Namespace) -> None:
    rom = nirom.load(options.model)
    start = _start(rom, options)
    if options.history and rom.inputs:
        start["inputs"] = read_signals(options.history, list(rom.inputs))
    rom.export(
        options.output,
        integrator=options.integrator,
        steps=options.steps,
        lifting=options.lifting,
        platforms=options.platforms,
        **start,
    )
    header = f" and {options.output.with_suffix('.h')}" * (options.output.suffix == ".c")
    print(f"Wrote {options.output}{header}.")
