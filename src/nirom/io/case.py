"""A solver's own case as the full model: a folder that is copied, filled in and run for each `mu`."""

import hashlib
import os
import shlex
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from glob import escape, glob
from pathlib import Path
from typing import Any, Self

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom._util.deadline import OutOfTime
from nirom._util.files import PathLike
from nirom._util.leftovers import new_mark, remove_leftovers
from nirom.errors import FailedCallError, InputError, SimulatorError, describe, unknown
from nirom.fom.call_folders import CALLS, LOGS, keeps_results
from nirom.fom.calls import Findings
from nirom.fom.orders import Delivery, Order
from nirom.fom.process import last_words, run_process
from nirom.fom.run_files import read_run, write_run
from nirom.geometry.mesh_files import FOAM, foam_times, format_of
from nirom.io import templates
from nirom.io.dependencies import behind_command, declared_files, digest_of
from nirom.io.opened import READING_KEYS, checked_entry
from nirom.io.results import read_results
from nirom.parameters import Box
from nirom.solvers import Solution, Solver

SOLVED = ".solved"  # the file that marks a folder whose commands have ended well, and holds their seconds


class Case(Solver):
    """A solver's own case, for `Problem(solve=Case(...), parameters=...)`.

    For each run the folder is copied, its placeholders are filled in, the commands are run there, and the
    results are read. They tell the fields, the mesh and the times, so the problem needs no `t_final`.

    Args:
        folder: the case. Its text files have placeholders for the parameters, such as {{nu}} or {{lid:.4f}}.
        commands: each a list of words, which may have placeholders too. No shell reads them.
        results: a file in the folder, or a mapping like an entry of `snapshots`, such as
            {"file": "plate.frd", "variable": ["DISP", "STRESS"]}. The file "." is an OpenFOAM case.
        time_limit: the seconds that the commands of one run may take. By default there is no limit.
        depends: the files or folders elsewhere that the commands read. A run is made again if they change.
        calls: the folder in which runs are made, and which keeps their results and the folders of failed
            ones. By default it is `nirom-calls`, beside the case.

    Raises:
        NiromError: if the folder, a command or the results cannot be used. A placeholder without a
            parameter, or the reverse, is an error of the `Problem`.
    """

    tells_times = True

    def __init__(
        self,
        folder: PathLike,
        commands: Sequence[Sequence[Any]],
        results: PathLike | Mapping[str, Any],
        *,
        time_limit: float | None = None,
        depends: Sequence[PathLike] = (),
        calls: PathLike | None = None,
    ) -> None:
        if not isinstance(folder, str | os.PathLike) or not Path(folder).is_dir():
            raise InputError(
                f"The case {folder} is no folder. Name the one that holds the solver's input files."
            )
        self._folder, self._commands = Path(folder).resolve(), _checked_commands(commands)
        self._results = _checked_results(results)
        self._time_limit = np.inf if time_limit is None else checks.positive("time_limit", time_limit)
        self._depends = [
            Path(own).resolve() for own in ([depends] if isinstance(depends, str | os.PathLike) else depends)
        ]
        self._calls = self._folder.parent / CALLS if calls is None else Path(calls).resolve()
        self._box, self._steady, self.reuses = Box.empty(), False, True

    def __repr__(self) -> str:
        return f"Case({str(self._folder)!r}, {self._commands}, {self._results})"

    def attached(self, box: Box, inputs: Box, steady: bool) -> Self:
        if inputs.size:
            raise InputError("A case takes no inputs. Make parameters of the numbers that shape its signals.")
        if (box.stated(), steady) == (self._box.stated(), self._steady):
            return self
        checked_entry(self._results, "results", steady)
        templates.require_match(list(self.placeholders()), box)
        for program, *_ in self._commands:
            if not (os.sep in program or "{{" in program or shutil.which(program)):
                remedy = (
                    f"Write ./{program}"
                    if (self._folder / program).exists()
                    else "Install it, or load its environment"
                )
                raise InputError(f"The command {program!r} is not on the PATH. {remedy}.")
        twin = copy(self)
        twin._box, twin._steady = box, steady
        return twin

    def placeholders(self) -> Iterator[templates.Placeholder]:
        """Yield those of the text files, of the commands, and of the name of the results."""
        for file in templates.files_of_case(self._folder, self._calls):
            if found := templates.text_of(file):
                yield from templates.placeholders_in(found[0], str(file))
        for command in self._commands:
            for k, word in enumerate(command):
                is_script = (
                    k > 1 and Path(command[k - 2]).name in templates.SHELLS and command[k - 1].endswith("c")
                )
                yield from templates.placeholders_in(word, f"The command {command[0]}", is_script)
        yield from templates.placeholders_in(self._results["file"], "The name of the results")

    @cached_property
    def _templates(self) -> dict[bytes, bool]:
        """By the digest of each file that has been seen, whether it has placeholders."""
        return {}

    def files(self) -> list[Path]:
        """Return all that a run is known to depend on: the case, and the programs and files beside it."""
        own = [file for file in templates.files_of_case(self._folder, self._calls) if file.is_file()]
        programs = [file for command in self._commands for file in behind_command(command)]
        return own + programs + declared_files(self._depends)

    def identity(self) -> bytes:
        """Return what decides the results, beside the parameters."""
        files = self.files()
        names = [str(file.relative_to(self._folder)) for file in files if file.is_relative_to(self._folder)]
        return repr((names, self._commands, self._results, self._steady)).encode() + digest_of(files)

    def prepare(self, mu: Array) -> None:
        """Run the commands for `mu`, unless an earlier call has. A fit does so while it reads the last."""
        values, name = self._named(mu)
        if not (self.reuses and self._kept(name).exists()):
            self._solved(values, name)

    def __call__(self, mu: Array, times: Array | None = None) -> Solution:
        """Return the run at `mu`, which is made unless an earlier call has kept it."""
        values, name = self._named(mu)
        with suppress(OSError, ValueError, LookupError, AttributeError, RuntimeError):
            if self.reuses and (found := read_run(self._kept(name))).solution:
                return replace(found.solution, seconds=found.seconds)
        folder = self._solved(values, name)
        try:
            solution = self._read(folder, values)
            solution = replace(solution, seconds=float((folder / SOLVED).read_text()))
        except (InputError, OSError) as error:
            if not (folder / SOLVED).exists():  # another process has read this run too, and is removing it
                return self(mu)
            raise FailedCallError(self._failure(folder, name, values, "its results", str(error))) from None
        if keeps_results():
            order = Order(np.asarray(mu, float), np.zeros(1), 0.0, None, Findings())
            write_run(self._kept(name), self._box.names, order, Delivery.of(solution, Findings()), "")
        (folder / SOLVED).unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        return solution

    def _named(self, mu: Array) -> tuple[dict[str, Any], str]:
        """Return what fills the placeholders, and a name for that run of this case."""
        values = templates.values_of(self._box, np.asarray(mu, float))
        return values, hashlib.sha256(self.identity() + repr(values).encode()).hexdigest()[:20]

    def _kept(self, name: str) -> Path:
        return self._calls / "finished" / f"{name}.nc"

    def _solved(self, values: Mapping[str, Any], name: str) -> Path:
        """Return a folder in which the commands have ended well. A fit that was killed may have left one."""
        for mark in self._calls.glob(f"running-{name}-*/{SOLVED}"):
            return mark.parent
        folder, stage = self._calls / f"running-{name}-{new_mark()}", ""
        try:
            remove_leftovers(self._calls, r"running-\w+-", spared=SOLVED)
            self._copy(folder, values)
        except OSError as error:
            shutil.rmtree(folder, ignore_errors=True)
            raise SimulatorError(f"Cannot copy the case to {folder}: {error}.") from None
        file = templates.filled(self._results["file"], values)
        earlier, start = _stamps(folder, file), time.perf_counter()
        try:
            for command in self._commands:
                words = [templates.filled(word, values) for word in command]
                stage = f"`{shlex.join(words)}`"
                run_process(words, folder, max(self._time_limit - (time.perf_counter() - start), 1e-3))
            seconds, stage = time.perf_counter() - start, "its results"
            _require_fresh(folder, file, earlier)
        except InputError as error:
            raise FailedCallError(self._failure(folder, name, values, stage, str(error))) from None
        except (OutOfTime, KeyboardInterrupt):
            shutil.rmtree(folder, ignore_errors=True)
            raise
        (folder / f"{SOLVED}.new").write_text(repr(seconds))
        (folder / f"{SOLVED}.new").replace(folder / SOLVED)
        return folder

    def _read(self, folder: Path, values: Mapping[str, Any]) -> Solution:
        file = templates.filled(self._results["file"], values)
        named = {key: own for key in ("times", "mesh") if isinstance(own := self._results.get(key), str)}
        paths = {key: str(folder / own) for key, own in named.items() if (folder / own).is_file()}
        pattern = str(Path(escape(str(folder)), file))
        matches = glob(pattern)  # noqa: PTH207 (it is absolute)
        paths["file"] = matches[0] if len(matches) == 1 else pattern if matches else str(folder / file)
        return read_results(self._results | paths, self._steady, f"The results {file!r}")

    def _copy(self, folder: Path, values: Mapping[str, Any]) -> None:
        folder.mkdir(parents=True)
        for source in templates.files_of_case(self._folder, self._calls):
            target = folder / source.relative_to(self._folder)
            if source.is_dir():
                target.mkdir()
                continue
            if (digest := digest_of([source])) not in self._templates:
                self._templates[digest] = bool(templates.text_of(source))
            if self._templates[digest] and (found := templates.text_of(source)):
                target.write_bytes(templates.filled(found[0], values).encode(found[1], "surrogateescape"))
            else:
                shutil.copyfile(source, target)
            shutil.copystat(source, target)
            target.chmod(target.stat().st_mode | 0o600)

    def _failure(self, folder: Path, name: str, values: Mapping[str, Any], stage: str, cause: str) -> str:
        """Keep the folder of a failed run, and return the message that names it."""
        kept = self._calls / f"failed-{name}"
        (folder / SOLVED).unlink(missing_ok=True)
        shutil.rmtree(kept, ignore_errors=True)
        with suppress(OSError):
            cause, folder = cause.replace(str(folder), str(kept)), folder.rename(kept)
        logs = "".join(
            f"\n  end of {log}:\n    {text}" for log in LOGS[::-1] if (text := last_words(folder, log))
        )
        where = f"\n  parameters: {describe(values)}\n  folder:     {folder}"
        return f"The case failed at {stage}: {cause.rstrip('.')}.{where}{logs}"


def _checked_commands(given: Any) -> list[list[str]]:
    def is_command(own: Any) -> bool:
        return (
            isinstance(own, list | tuple)
            and bool(own)
            and all(isinstance(word, str | int | float | os.PathLike) for word in own)
        )

    if not (isinstance(given, list | tuple) and given and all(map(is_command, given))):
        raise InputError(
            f"commands must each be a list of words, such as [['blockMesh'], ['icoFoam']]; "
            f"got {given!r}. No shell reads them."
        )
    return [list(map(str, command)) for command in given]


def _checked_results(given: Any) -> dict[str, Any]:
    entry = {"file": given} if isinstance(given, str | os.PathLike) else given
    if not isinstance(entry, Mapping) or not isinstance(entry.get("file"), str | os.PathLike):
        raise InputError(
            f"results must name a file, as in {{'file': 'plate.frd', 'variable': ['DISP']}}; got {given!r}."
        )
    for key in entry:
        if key not in READING_KEYS:
            raise unknown("key of results", key, READING_KEYS)
    if Path(entry["file"]).is_absolute() or ".." in Path(entry["file"]).parts:
        raise InputError(
            f"The results {str(entry['file'])!r} must lie within the case, as each run has its own copy."
        )
    return {**entry, "file": str(entry["file"])}


def _stamps(folder: Path, file: str) -> dict[Path, int]:
    """Return when each file of the results was written. Those of an OpenFOAM case are its time folders."""
    if format_of(path := folder / file) != FOAM:
        return {own: own.stat().st_mtime_ns for own in folder.glob(file)}
    case = path if path.is_dir() else path.parent
    times = [own for part in (case, *case.glob("processor*")) for own in foam_times(part).values()]
    return {own: max((each.stat().st_mtime_ns for each in own.iterdir()), default=0) for own in times}


def _require_fresh(folder: Path, file: str, earlier: dict[Path, int]) -> None:
    """Keep the results of an earlier run of the case from passing for those of this one."""
    stamps = _stamps(folder, file)
    stale = [path for path, stamp in stamps.items() if earlier.get(path) == stamp]
    if len(stale) == len(stamps):
        raise InputError(f"the commands wrote no {'new ' * bool(stale)}{'times' if file == '.' else file}")
    starts = {path.parent: path for path in reversed(list(stamps)) if path.is_dir()}.values()
    for path in set(stale) - set(starts):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
