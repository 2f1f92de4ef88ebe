"""The arguments of the `nirom` command, and how its errors are shown."""

import argparse
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from nirom import __version__
from nirom.cli.questions import PURPOSES, add_flags
from nirom.errors import InputError, NiromError, SimulatorError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    words = list(sys.argv[1:] if arguments is None else arguments)
    passes_on = words[:1] == ["study"] and not {"-h", "--help"} & set(words)
    options = parser.parse_args(words[:1] if passes_on else words)
    options.flags = words[1:]
    module, function = options.handler.split(":")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"nirom: warning: {message}", file=sys.stderr)
        try:
            return getattr(import_module(f"nirom.cli.{module}"), function)(options) or 0
        except (NiromError, OSError) as error:
            if options.traceback:
                raise
            print(*_users_frames(error), f"nirom: error: {error}", sep="", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("nirom: interrupted; finished files are kept", file=sys.stderr)
            return 130


def _by_name(text: str) -> float | dict[str, float]:
    """Read a number, or numbers by name."""
    try:
        pairs = [item.rpartition("=") for item in text.split(",")]
        return {name.strip(): float(value) for name, _, value in pairs} if "=" in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no number, nor a list such as peak=1e-3,T=1e-2"
        ) from None


def _users_frames(error: BaseException) -> list[str]:
    """Where the user's own code raised what led to `error`, if it did."""
    while isinstance(error.__cause__, NiromError):
        error = error.__cause__
    if error.__cause__ is None or not isinstance(error, InputError | SimulatorError):
        return []
    frames = [
        (frame, line)
        for frame, line in traceback.walk_tb(error.__cause__.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(("nirom.", "importlib", "_frozen_importlib"))
    ]
    lines = traceback.StackSummary.extract(frames).format()
    return ["nirom: in your code (most recent call last):\n", *lines] if lines else []


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nirom",
        description="Fast surrogates of slow simulators.",
        epilog="Start with: nirom init && nirom check && nirom fit && nirom predict rom.nc parameters.csv",
    )
    parser.add_argument("--version", action="version", version=f"nirom {__version__}")
    parser.add_argument("--traceback", action="store_true", help="show where an error came from")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, handler: str, purpose: str, **more: Any) -> Any:
        sub = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", **more
        )
        sub.set_defaults(handler=handler, kind=name)
        return sub.add_argument

    def from_config(add: Any) -> None:
        add(
            "config",
            nargs="?",
            type=Path,
            default=Path("nirom.yaml"),
            help="config file (default: nirom.yaml)",
        )
        add("--problem", help="which problem of the config, if it has several")

    def integration(add: Any, choices: str) -> None:
        add("--integrator", default="auto", help=f"{choices} (default: auto)")
        add("--steps", type=int, help="equal steps of a fixed-step integrator (default: 800)")

    def start(add: Any) -> None:
        add("--initial-state", type=Path, metavar="FILE", help="for learned dynamics, the state to start at")
        add("--history", type=Path, metavar="FILE", help="in its place, times and readings to go on from")

    add = command("init", "project:init", "write a working starter project")
    add("folder", nargs="?", type=Path, default=Path(), help="where (default: here)")
    add("--runs", action="store_true", help="a folder of stored runs, in place of a simulator")
    add("--case", type=Path, metavar="FOLDER", help="only a config, for the solver's own case in this folder")

    from_config(command("check", "project:check", "try a problem: shapes, determinism, Jacobian, solver"))

    add = command("fit", "project:fit", "fit a surrogate; flags override the config's `fit` section")
    from_config(add)
    add("-o", "--output", type=Path, default=Path("rom.nc"), help="model file to write (default: rom.nc)")
    add(
        "--tolerance",
        type=_by_name,
        help="relative error to stay below (default: 1e-3), or as in peak=1e-3,T=1e-2",
    )
    add(
        "--absolute-tolerance",
        type=_by_name,
        help="error of any cell at any time in its units, or as in T=0.05",
    )
    add("--coverage", type=float, help="share of the box that the checks must vouch for, such as 0.99")
    add("--method", help="auto, interpolation, dynamics or, if steady, equation (default: auto)")
    add("--modes", type=int, help="size of the basis (default: as the tolerance needs)")
    add("--model", help="auto, or one of the paper's eight, such as sindy")
    add("--sampling", help="trajectory or box")
    add("--samples", type=int, help="velocity samples to train on")
    add("--max-runs", type=int, help="budget of full runs (default: 200)")
    add("--max-samples", type=int, help="budget of velocity calls (default: 12000)")
    add(
        "--max-seconds",
        type=float,
        help="return the best model so far after so long, as Ctrl-C and SIGTERM do",
    )
    add("--workers", type=int, help="processes that call the simulator side by side (default: 1)")
    add("--store", type=Path, help="folder that keeps each full run, so that no later fit repeats it")
    add("--seed", type=int, help="seed of all random choices (default: 0)")
    add("-q", "--quiet", action="store_true", help="show no progress")

    add = command("predict", "models:predict", "run a surrogate for a table of parameters")
    add("model", type=Path, help="model file")
    add("table", type=Path, nargs="?", help="CSV or text, with a column named after each parameter")
    add(
        "--inputs",
        type=Path,
        metavar="TABLE",
        help="for a driven model: a column of times, one for each input, and perhaps `run`",
    )
    add("--hold", action="store_true", help="hold each sample of the inputs (default: straight lines)")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("predictions.nc"),
        help=".nc, .csv, or .pvd for ParaView (default: predictions.nc)",
    )
    add("--times", type=float, nargs="+", metavar="T", help="output times (default: 201 over the interval)")
    add("--at-samples", action="store_true", help="take the times of the inputs' samples as output times")
    start(add)
    add(
        "--state",
        action=argparse.BooleanOptionalAction,
        help="include the full state (default: in NetCDF, and in CSV if there are no outputs)",
    )
    add("--interval", type=float, metavar="LEVEL", help="add the ends of intervals, such as those of 0.95")
    add("--fields", nargs="+", metavar="NAME", help="of the state, only these fields")
    integration(add, "auto, rk4, be_newton or be_fixed_point")
    add("-q", "--quiet", action="store_true", help="show no progress")

    for kind, purpose in PURPOSES.items():
        add_flags(kind, command(kind, "answers:answer", purpose), _by_name)

    add = command("report", "showing:report", "write one offline page on whether to believe a model")
    add("model", type=Path, help="model file")
    add("-o", "--output", type=Path, help="page to write (default: the model's name, with .html)")

    add = command("explore", "showing:explore", "explore a model with sliders, in a browser")
    add("model", type=Path, help="model file")
    add("--port", type=int, default=0, help="on localhost (default: any free one)")
    add("--no-browser", action="store_true", help="only print the address")

    add = command("info", "info:describe", "describe a model file or any output of the study")
    add("files", nargs="+", type=Path, metavar="FILE")

    add = command("export", "models:export", "write a surrogate as an FMU, or as one C99 file and its header")
    add("model", type=Path, help="model file")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("rom.c"),
        help=".fmu; or .c, whose name prefixes the functions (default: rom.c)",
    )
    add("--lifting", action="store_true", help="include the basis, to give the full state")
    add(
        "--platforms",
        nargs="*",
        metavar="NAME",
        help="of an FMU's binaries, like x86_64-windows (default: all six)",
    )
    integration(add, "auto or rk4")
    start(add)

    add = command(
        "study",
        "workflow:run",
        "run the study in the current folder",
        usage="nirom study [--quick] [TARGET ...] [SNAKEMAKE FLAGS ...]",
        epilog="All else goes to Snakemake, as in: nirom study --cores 2 --configfile nirom.yaml. "
        "--profile also takes the names slurm and cluster-generic.",
    )
    add("--quick", action="store_true", help="the small version, which takes about three minutes")
    return parser
