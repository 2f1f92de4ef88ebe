"""The commands that work on a problem: init, check and fit."""

import os
import shutil
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import nirom
from nirom._util.files import replacing
from nirom._util.resources import workflow_folder
from nirom.cli.signals import Signals
from nirom.configuration.building import build
from nirom.configuration.checking import ACCURACY_KEYS, checked
from nirom.configuration.paths import snapshot_entries
from nirom.configuration.reading import read_config
from nirom.errors import InputError, NiromError, unknown
from nirom.fom.call_folders import CALLS
from nirom.fom.diagnosis import diagnose
from nirom.fom.process_trees import children_watched
from nirom.io.writing import write_text

_STARTERS = {"nirom.yaml": "nirom.yaml", "problem.py": "rod.py", "parameters.csv": "parameters.csv"}
_FIT_FLAGS = (
    "tolerance",
    "absolute_tolerance",
    "coverage",
    "method",
    "modes",
    "model",
    "sampling",
    "samples",
    "max_runs",
    "max_samples",
    "seed",
    "max_seconds",
    "workers",
)


def init(options: Namespace) -> None:
    if options.case:
        from nirom.cli.case_config import write_config

        write_config(options.case, options.folder)
        return
    sources = {name: Path(__file__).parent / "starter" / own for name, own in _STARTERS.items()}
    if options.runs:
        home = workflow_folder() / "examples/stored_runs"
        sources = {
            str(file.relative_to(home)): file for file in (home / "nirom.yaml", *home.glob("runs/*.csv"))
        }
    tops = list(dict.fromkeys(Path(name).parts[0] for name in sources))
    if present := [name for name in tops if (options.folder / name).exists()]:
        raise InputError(
            f"{options.folder.resolve()} already has {', '.join(present)}. Name an empty folder."
        )
    for name, source in sources.items():
        write_text(source.read_text(encoding="utf-8"), options.folder / name)
    print(f"Wrote {', '.join(tops)} in {options.folder.resolve()}. There, run:")
    table = "runs/cases.csv" if options.runs else "parameters.csv"
    print(f"  nirom check\n  nirom fit\n  nirom predict rom.nc {table} -o predictions.csv")


@children_watched()
def check(options: Namespace) -> int:
    _, spec = chosen_problem(options)
    passed = True
    for finding in diagnose(build(spec, options.config.parent / CALLS, reuse=False)):
        print(f"{'ok' if finding.passed else 'FAILED':<7}{finding.subject}: {finding.detail}", flush=True)
        passed = passed and finding.passed
    return int(not passed)


def fit(options: Namespace) -> int:
    """Fit and save a model. Ctrl-C and SIGTERM cut the fit short, but not the saving."""
    with Signals() as signals, children_watched():
        fitting = signals.interruptible(partial(_fitting, options))
        rom = signals.interruptible(fitting)
        if shortfall := _shortfall(rom):
            _keep_earlier_model(options.output, shortfall)
        rom.save(options.output)
        print(rom)
        print(f"Saved as {options.output}", file=sys.stderr)
    return 130 * (rom.info["limit"] == "interrupt")  # as a shell expects after Ctrl-C


def _fitting(options: Namespace) -> Callable[[], "nirom.Surrogate"]:
    """Return `nirom.fit` with the problem and the arguments that the config and the flags give it."""
    config, spec = chosen_problem(options)
    arguments = {key: value for key, value in {**config, **spec}.items() if key in ("seed", *ACCURACY_KEYS)}
    arguments |= config.get("fit", {}) | {
        key: value for key in _FIT_FLAGS if (value := getattr(options, key)) is not None
    }
    if options.store or "store" in arguments:
        arguments["store"] = options.store or options.config.parent / Path(arguments["store"]).expanduser()
    require_writable(options.output)
    problem = build(spec, options.config.parent / CALLS)
    return partial(
        nirom.fit, problem, snapshots=snapshot_entries(spec), progress=not options.quiet, **arguments
    )


def _keep_earlier_model(path: Path, shortfall: str) -> None:
    """Copy the file that an untrusted model is about to replace, unless it is an untrusted model too."""
    if not path.is_file():
        return
    with suppress(NiromError):  # one that cannot be read here may be of a newer version
        if _shortfall(nirom.load(path)):
            return
    names = (path.with_stem(f"{path.stem}.earlier{f'-{k}' * (k > 1)}") for k in count(1))
    copy = next(name for name in names if not os.path.lexists(name))
    with replacing(copy) as temporary:
        temporary.touch(0o600)
        shutil.copyfile(path, temporary)
        temporary.chmod(path.stat().st_mode & 0o777 | 0o600)
    print(
        f"nirom: the new model is not trusted, as {shortfall}. The earlier {path} is kept as {copy}.",
        file=sys.stderr,
    )


def _shortfall(rom: "nirom.Surrogate") -> str:
    from nirom.surrogate import contents_of  # `init` and `check` need no compiled code

    return contents_of(rom).record.shortfall


def chosen_problem(options: Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    config = checked(read_config(options.config))
    problems = config.get("problems", {})
    if options.problem is not None and options.problem not in problems:
        raise unknown("problem", options.problem, problems)
    if options.problem is None and len(problems) != 1:
        remedy = (
            f"Pick one of {', '.join(problems)} with --problem."
            if problems
            else "`nirom init` shows how to define one."
        )
        raise InputError(f"{options.config} has {len(problems)} problems. {remedy}")
    return config, problems[options.problem or next(iter(problems))]


def require_writable(path: Path) -> None:
    """Find out now, and not after an hour of fitting."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write, such as {path / 'rom.nc'}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another --output.") from None
