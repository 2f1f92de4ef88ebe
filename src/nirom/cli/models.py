"""The commands that work on a model file: predict and export."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

import nirom
from nirom._util.progress import progress_bar
from nirom.errors import InputError
from nirom.io.table_files import read_columns
from nirom.io.writing import write_csv, write_netcdf


def predict(options: Namespace) -> None:
    suffix = options.output.suffix.lower()
    if suffix not in (".nc", ".csv"):
        raise InputError(f"The output {options.output} must end in .nc or .csv.")
    if options.output.resolve() in (options.model.resolve(), options.table.resolve()):
        raise InputError(f"The output {options.output} is one of the inputs. Choose another name.")
    rom = nirom.load(options.model)
    fixed = {name: lower for name, (lower, upper) in rom.parameters.items() if lower == upper}
    mu = read_columns(options.table, list(rom.parameters), fixed)
    lifted = (suffix == ".nc" or not rom.outputs) if options.state is None else options.state
    lifted = lifted or bool(options.fields)
    how = {"integrator": options.integrator, "steps": options.steps}
    progress = False if options.quiet else True if len(mu) > 10_000 else None
    if lifted:
        runs = rom.predict(mu, options.times, fields=options.fields, **how)
    else:
        runs = rom.sweep(
            mu, options.times or np.linspace(rom.t_initial, rom.t_final, 201), progress=progress, **how
        )
    if suffix == ".nc":
        write_netcdf(runs, options.output)
    else:
        states = [f"state_{i}" for i in (runs.dof.values if lifted else ())]
        header = ["run", *rom.parameters, "time", *rom.outputs, *states, "trusted"]
        write_csv(header, _rows(runs, rom.outputs, progress), options.output)
    print(f"Wrote {options.output}: {len(mu)} runs, {int(runs.trusted.sum())} of them trusted.")


def _rows(runs: Any, outputs: tuple[str, ...], progress: bool | None) -> Iterator[list[Any]]:
    """A row for each run and time."""
    columns = [runs[name].values for name in (*outputs, *["state"] * ("state" in runs))]
    times, trusted = runs.time.values, runs.trusted.values
    for run, mu in enumerate(progress_bar(progress, iterable=runs.mu.values, desc="writing", unit="run")):
        for values in np.column_stack([times, *(column[run] for column in columns)]).tolist():
            yield [run, *mu.tolist(), *values, bool(trusted[run])]


def export(options: Namespace) -> None:
    rom = nirom.load(options.model)
    rom.export(options.output, integrator=options.integrator, steps=options.steps, lifting=options.lifting)
    print(f"Wrote {options.output} and {options.output.with_suffix('.h')}.")
