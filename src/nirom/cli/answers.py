"""The commands that put a question to a model: sensitivity, propagate, calibrate and optimize."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import nirom
from nirom._util.files import replacing
from nirom.analysis.summary import text_of
from nirom.cli.project import chosen_problem, require_writable
from nirom.configuration.building import build
from nirom.configuration.paths import folder_of, is_stored, located
from nirom.configuration.questions import ask
from nirom.errors import InputError
from nirom.fom.call_folders import CALLS
from nirom.fom.process_trees import children_watched
from nirom.io.writing import write_netcdf

_KEYS = (
    "outputs",
    "distributions",
    "limits",
    "minimize",
    "maximize",
    "subject_to",
    "within",
    "readings",
    "noise",
    "priors",
    "draws",
    "samples",
    "time",
    "inputs",
    "max_runs",
)


@children_watched()
def answer(options: Namespace) -> int:
    """Print the answer, and write it with its figure. The status is 1 if the solver did not verify it."""
    kind, question, checking = options.kind, dict[str, Any](), {"seed": options.seed or 0}
    output = options.output or Path(f"{kind}.nc")
    if output.suffix.lower() != ".nc" or output.resolve() == options.model.resolve():
        raise InputError(f"The output {output} must end in .nc, and not be the model.")
    require_writable(output)
    rom = nirom.load(options.model)
    if options.config:
        config, spec = chosen_problem(options)
        question = located(spec.get(kind, {}), folder_of(spec))
        checking["seed"] = config.get("seed", 0) if options.seed is None else options.seed
        if question.get("verify", True) and not (options.no_verify or is_stored(spec)):
            settings = config.get("fit", {})
            store = settings.get("store") and options.config.parent / Path(settings["store"]).expanduser()
            checking |= {
                "problem": build(spec, options.config.parent / CALLS),
                "store": options.store or store,
            }
            checking["workers"] = options.workers or settings.get("workers", 1)
    elif options.workers or options.store or options.max_runs:
        raise InputError(
            "--workers, --store and --max-runs are for the solver. Name its config with --config."
        )
    flags = {key: own for key in _KEYS if (own := getattr(options, key, None)) is not None}
    flags |= {key: _merged(flags[key]) for key in flags.keys() & {"limits", "subject_to"}}
    if flags.keys() & {"minimize", "maximize"}:
        question = {key: own for key, own in question.items() if key not in ("minimize", "maximize")}
    found = ask(kind, rom, question | flags, **checking)
    print(text_of(found))
    write_netcdf(found, output)
    with replacing(picture := output.with_suffix(".png")) as temporary:
        nirom.plot(found).savefig(temporary, format="png", dpi=130)
    print(f"Wrote {output} and {picture}.", file=sys.stderr)
    return int("problem" in checking and not found["verified"])


def _merged(limits: list[tuple[str, float | None, float | None]]) -> dict[str, tuple]:
    """Return (lower, upper) by name, of limits that each have one of the two."""
    found: dict[str, tuple] = {}
    for name, *ends in limits:
        found[name] = tuple(
            old if new is None else new for old, new in zip(found.get(name, (None, None)), ends, strict=True)
        )
    return found
