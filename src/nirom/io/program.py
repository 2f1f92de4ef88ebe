"""Calls to an external program through files: a folder for each, and its checked reply kept."""

import hashlib
import shlex
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from nirom._util.checks import Array
from nirom._util.files import replacing
from nirom.errors import FailedCallError, InputError, SimulatorError, describe
from nirom.fom.call_folders import clear, keeps_results
from nirom.fom.process import last_words, run_process
from nirom.io.dependencies import behind_command, declared_files, digest_of
from nirom.io.protocol import SUFFIXES, Request, read_reply, write_request
from nirom.parameters import Box


@dataclass(frozen=True, eq=False)
class Program:
    """A command that answers requests. A checked reply is kept under a digest of all that it came from."""

    command: tuple[str, ...]
    box: Box
    calls: Path
    format: str = "text"
    time_limit: float = 3600.0
    drop_non_finite: bool = True
    reuse: bool = True
    depends: tuple[Path, ...] = ()
    steady: bool = False

    def identity(self) -> bytes:
        """The command and the contents of the files behind it, so that a rebuilt solver is asked again."""
        files = behind_command(self.command) + declared_files(self.depends)
        return repr((self.command, self.format, self.drop_non_finite)).encode() + digest_of(files)

    def ask(self, request: Request, dof: int | None) -> Array:
        """The reply (row, dof)."""
        table = request.table()
        digest = hashlib.sha256(self.identity() + repr(table.shape).encode() + table.tobytes()).hexdigest()
        name = f"{request.task}-{digest[:20]}"
        kept = self.calls / "finished" / f"{name}.npy"
        if self.reuse:
            with suppress(OSError, ValueError, EOFError):
                return np.load(kept, allow_pickle=False)
        suffix = SUFFIXES[self.format]
        try:
            self.calls.mkdir(parents=True, exist_ok=True)
            folder = Path(mkdtemp(prefix=f"{name}-", dir=self.calls.resolve()))
            write_request(request, folder / f"request{suffix}")
        except OSError as error:
            raise SimulatorError(f"Cannot write a request in {self.calls}: {error.strerror}.") from None
        row, stops = 0, False
        try:
            run_process([*self.command, f"request{suffix}", f"reply{suffix}"], folder, self.time_limit)
            reply = read_reply(folder / f"reply{suffix}", len(table), dof)
            finite = np.isfinite(reply).all(axis=1)
            may_drop = request.task in ("velocity", "step")
            if not (finite.any() if may_drop and self.drop_non_finite else finite.all()):
                row, stops = int(finite.argmin()), may_drop and not self.drop_non_finite
                hint = " (set drop_non_finite to leave such samples out)" if stops else ""
                where = "" if self.steady else f" in row {row + 1}, at t = {request.times[row]:g}"
                raise InputError(f"its reply is not finite{where}{hint}")
        except InputError as error:
            kind = SimulatorError if stops else FailedCallError
            raise kind(self._failure(request, row, folder, str(error))) from None
        if keeps_results():
            with replacing(kept) as temporary, temporary.open("wb") as file:
                np.save(file, reply)
        clear(folder)
        return reply

    def _failure(self, request: Request, row: int, folder: Path, cause: str) -> str:
        return (
            f"The simulator failed on a `{request.task}` request: {cause}.\n"
            f"  command:    {shlex.join(self.command)}\n"
            f"  parameters: {describe(self.box.named(request.mus[row]))} "
            f"(row {row + 1} of {len(request.mus)})\n"
            f"  folder:     {folder}\n"
            f"  end of its stderr:\n    {last_words(folder) or '(empty)'}"
        )
