"""The flags of the commands that put a question to a model."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

PURPOSES = {
    "sensitivity": "find which parameters the outputs owe their variance to",
    "propagate": "find the spread of the outputs, and the probability of passing limits",
    "calibrate": "find the parameters that explain some readings",
    "optimize": "find the best parameters under constraints",
}


def add_flags(kind: str, add: Callable[..., Any], by_name: Callable[[str], Any]) -> None:
    add("model", type=Path, help="model file")
    if kind in ("sensitivity", "propagate"):
        add("--outputs", nargs="+", metavar="NAME", help="which outputs (default: all)")
        add(
            "--distributions", metavar="TABLE", help="a row for each parameter (default: even over its range)"
        )
        add("--samples", type=int, help="runs of the surrogate")
    if kind == "propagate":
        add("--limits", nargs="+", action="extend", type=_limit, metavar="LIMIT", help="as in 'peak<=350'")
    if kind == "calibrate":
        add("--readings", metavar="TABLE", help="a column for each output, beside one of any times")
        add("--noise", type=by_name, help="standard deviation of a reading, or as in probe=0.1,flow=2")
        add("--priors", metavar="TABLE", help="a row for each parameter (default: even over its range)")
        add("--draws", type=int, help="of each chain (default: 1000)")
    else:
        add("--time", type=float, help="at which the outputs count (default: t_final)")
    if kind == "optimize":
        add("--minimize", metavar="NAME", help="the output to make least")
        add("--maximize", metavar="NAME", help="the output to make greatest")
        add(
            "--subject-to",
            nargs="+",
            action="extend",
            type=_limit,
            metavar="LIMIT",
            help="as in 'peak<=350' 'flow>=2'",
        )
        add("--within", type=_settings, help="values or narrower ranges, as in load=2,radius=3:5")
    add("--inputs", metavar="TABLE", help="for a driven model: a column of times, and one for each input")
    add(
        "--config",
        type=Path,
        help="take the question from this config too, and check the answer on its solver",
    )
    add("--problem", help="which problem of the config, if it has several")
    add("--no-verify", action="store_true", help="make no run of the solver")
    add("--max-runs", type=int, help="budget of runs of the solver (default: 40)")
    add("--workers", type=int, help="processes that call the solver side by side (default: 1)")
    add("--store", type=Path, help="folder that keeps each full run")
    add("--seed", type=int, help="seed of all random choices (default: 0)")
    add("-o", "--output", type=Path, help=f"file to write, with a .png beside it (default: {kind}.nc)")


def _limit(text: str) -> tuple[str, float | None, float | None]:
    try:
        name, sign, end = re.split(r"\s*([<>])=?\s*(?=[^<>]*$)", text.strip())
        return (name, None, float(end)) if sign == "<" else (name, float(end), None)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no limit such as 'peak<=350' or 'flow>=2'") from None


def _settings(text: str) -> dict[str, Any]:
    def read(value: str) -> Any:
        try:
            ends = [float(own) for own in value.split(":")]
        except ValueError:
            return value  # a choice
        return ends if len(ends) > 1 else ends[0]

    if not all("=" in item for item in text.split(",")):
        raise argparse.ArgumentTypeError(f"{text!r} is no list such as load=2,radius=3:5")
    return {
        name.strip(): read(value.strip())
        for name, _, value in (item.rpartition("=") for item in text.split(","))
    }
