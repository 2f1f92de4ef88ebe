"""The files that a problem's entry in a config refers to."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from nirom._util.resources import PACKAGE
from nirom.configuration.catalogues import listed
from nirom.configuration.reading import SIMULATORS
from nirom.errors import InputError
from nirom.io import dependencies
from nirom.io.dependencies import SCRIPTS
from nirom.io.mesh_series import files_in, is_series
from nirom.parameters import Box

Spec = Mapping[str, Any]
_OF_QUESTIONS = ("distributions", "priors", "within", "readings", "inputs")  # the keys that may name files


def folder_of(spec: Spec) -> Path:
    """What the paths in `spec` are relative to."""
    return Path((is_stored(spec) and spec.get("runs_folder")) or spec.get("folder", ".")).resolve()


def _located(spec: Spec, word: Any) -> Any:
    """The full path of a file beside the config; any other word as it is."""
    is_file = isinstance(word, str) and os.path.isfile(folder_of(spec) / word)  # noqa: PTH113 (it raises nothing)
    return str(folder_of(spec) / word) if is_file else word


def is_stored(spec: Spec) -> bool:
    """Whether there are only snapshots, and no simulator."""
    return spec.keys().isdisjoint(SIMULATORS)


def commands_of(spec: Spec) -> list[list[str]]:
    """Return those of a case. A program or a script that is only beside the config becomes a path."""
    case = folder_of(spec) / spec["case"]

    def found(word: str) -> str:
        path = word if os.path.lexists(case / word) else _located(spec, word)
        return path if path.endswith(SCRIPTS) or os.access(path, os.X_OK) else word

    return [list(map(found, command)) for command in spec["commands"]]


def fmu_of(spec: Spec) -> dict[str, Any]:
    """Return the arguments of `FMU`."""
    given = {"file": spec["fmu"]} if isinstance(spec["fmu"], str) else spec["fmu"]
    return {**given, "file": folder_of(spec) / given["file"]}


def command_of(spec: Spec) -> tuple[str, ...]:
    """The program runs in a folder of its own, so words that name files become paths."""
    return tuple(_located(spec, word) for word in spec.get("command", ()))


def declared_by(spec: Spec) -> tuple[Path, ...]:
    patterns = tuple(folder_of(spec) / pattern for pattern in spec.get("depends", ()))
    for pattern in patterns:
        if not dependencies.declared_files([pattern]):
            raise InputError(
                f"`depends` names {pattern}, where there is no file. It is relative to the config."
            )
    return patterns


def snapshot_entries(spec: Spec) -> list[dict[str, Any]] | None:
    """The `snapshots` of `fit`, with their paths resolved."""
    given = spec.get("snapshots", ())
    choices = Box.from_ranges(spec["parameters"]).choices if spec.get("parameters") else {}
    entries = [
        {**entry, "file": str(folder_of(spec) / entry["file"])}
        | {key: _located(spec, entry[key]) for key in entry.keys() & {"times", "mesh"}}
        | ({"inputs": str(folder_of(spec) / entry["inputs"])} if isinstance(entry.get("inputs"), str) else {})
        for entry in (listed(given, folder_of(spec), choices) if isinstance(given, Mapping) else given)
    ]
    return entries or None


def function_named_by(output: Any) -> str:
    """Return the "file.py:name" of an output that is {function: ...}, or else nothing."""
    reference = output.get("function") if isinstance(output, Mapping) else None
    if not isinstance(reference, str):
        return ""
    if len(output) > 1 or not re.fullmatch(r".+:\w+", reference):
        raise InputError(f"An output that is a function is {{function: 'file.py:name'}} alone; got {output}.")
    return reference


def files_of(spec: Spec, opened: Iterable[Path] = ()) -> list[Path]:
    """All files that the problem is known to be made from. `opened` are those that its factory read."""
    source, folder = spec.get("factory", "").rpartition(":")[0], folder_of(spec)
    words = [spec.get("mass"), *spec.get("outputs", {}).values(), *spec.get("arguments", {}).values()]
    words += [function_named_by(own).rpartition(":")[0] for own in spec.get("outputs", {}).values()]
    words += [spec.get("mesh"), *spec.get("coordinates", {}).values()]
    words += [str(fmu_of(spec)["file"])] if "fmu" in spec else []
    for entry in snapshot_entries(spec) or ():
        with suppress(InputError):  # the reader will say so, or count it as a failed run
            words += map(str, files_in(entry["file"])) if is_series(entry["file"]) else ()
        words += [entry.get(key) for key in ("file", "times", "inputs", "mesh")]
    words += [spec["snapshots"]["table"]] if isinstance(spec.get("snapshots"), Mapping) else []
    files = [folder / word for word in [source, *words] if isinstance(word, str)]
    if source and not source.startswith("nirom."):
        files += dependencies.module_files(source, [*sys.path, str(folder)])
        files += [file for file in sorted(opened) if _is_beside(file, folder)]
    found = dependencies.with_references(files) + dependencies.behind_command(command_of(spec))
    return list(dict.fromkeys(found + dependencies.declared_files(declared_by(spec))))


def _is_beside(file: Path, folder: Path) -> bool:
    """Hidden folders, caches and installed packages may lie there too, and change by themselves."""
    if not file.is_relative_to(folder) or any(map(file.is_relative_to, (PACKAGE, Path(sys.prefix, "lib")))):
        return False
    return not any(part.startswith((".", "__pycache__")) for part in file.relative_to(folder).parts)


@contextmanager
def noting_reads() -> Iterator[set[Path]]:
    """Collect the files that Python code opens within the block, and does not write."""
    events: list[tuple] = []
    files: set[Path] = set()
    _listeners().append(events)
    try:
        yield files
    finally:
        _listeners().pop()
    written = set()
    for name, *flags in events:
        with suppress(TypeError, ValueError):  # a descriptor has no name
            name = source_from_cache(name) if str(name).endswith(".pyc") else os.fsdecode(name)
            files.add(file := Path(name).resolve())
            if flags and flags[-1] & (os.O_WRONLY | os.O_RDWR):
                written.add(file)
    files -= written


@cache
def _listeners() -> list[list[tuple]]:
    """An audit hook cannot be removed, so one serves all."""
    listeners: list[list[tuple]] = []

    def hook(event: str, arguments: tuple) -> None:
        if listeners and event in ("open", "ctypes.dlopen"):
            listeners[-1].append(arguments)

    sys.addaudithook(hook)
    return listeners


def located(question: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return the question with the names of its files as paths."""
    return {
        key: str(folder / own) if key in _OF_QUESTIONS and isinstance(own, str) else own
        for key, own in question.items()
    }


def files_of_question(question: Mapping[str, Any]) -> list[str]:
    return [own for key, own in question.items() if key in _OF_QUESTIONS and isinstance(own, str)]
