"""Running an external program: a folder, a log and a time limit for each call."""

import hashlib
import os
import shlex
import signal
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from nirom._util.checks import Array
from nirom._util.files import replacing
from nirom.errors import InputError, SimulatorError, describe
from nirom.io.protocol import SUFFIXES, Request, read_reply, write_request
from nirom.parameters import Box

STDERR_LINES = 12


@dataclass(frozen=True, eq=False)
class Program:
    """A command that answers requests. A checked reply is kept under a digest of all that it came from."""

    command: tuple[str, ...]
    box: Box
    calls: Path
    format: str = "text"
    time_limit: float = 3600.0
    drop_non_finite: bool = False
    reuse: bool = True

    @cached_property
    def _identity(self) -> bytes:
        """The command and the contents of the files in it, so that a rebuilt solver is asked again."""
        digest = hashlib.sha256(repr((self.command, self.format, self.drop_non_finite)).encode())
        for word in self.command:
            with suppress(OSError), Path(word).open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.digest()

    def ask(self, request: Request, dof: int | None) -> Array:
        """The reply (row, dof)."""
        table = request.table()
        digest = hashlib.sha256(self._identity + repr(table.shape).encode() + table.tobytes()).hexdigest()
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
        row = 0
        try:
            self._run(folder, suffix)
            reply = read_reply(folder / f"reply{suffix}", len(table), dof)
            finite = np.isfinite(reply).all(axis=1)
            may_drop = request.task in ("velocity", "step")
            if not (finite.any() if may_drop and self.drop_non_finite else finite.all()):
                row = int(finite.argmin())
                hint = " (set drop_non_finite to leave such samples out)" if may_drop and finite.any() else ""
                raise InputError(
                    f"its reply is not finite in row {row + 1}, at t = {request.times[row]:g}{hint}"
                )
        except InputError as error:
            raise self._failure(request, row, folder, str(error)) from None
        with replacing(kept) as temporary, temporary.open("wb") as file:
            np.save(file, reply)
        for used in ("request", "reply"):  # the logs stay; these two are large, and now of no use
            (folder / f"{used}{suffix}").unlink(missing_ok=True)
        return reply

    def _run(self, folder: Path, suffix: str) -> None:
        arguments = [*self.command, f"request{suffix}", f"reply{suffix}"]
        try:
            with (folder / "stdout.log").open("wb") as out, (folder / "stderr.log").open("wb") as err:
                process = subprocess.Popen(
                    arguments,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                )
        except OSError as error:
            raise InputError(f"it could not be started ({error.strerror})") from None
        try:
            code = process.wait(self.time_limit)
        except subprocess.TimeoutExpired:
            raise InputError(f"it passed its time_limit of {self.time_limit:g} s") from None
        finally:
            if process.returncode is None:  # also on Ctrl-C; its children go with it
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        if code:
            raise InputError(
                f"it was killed by signal {-code}" if code < 0 else f"it exited with status {code}"
            )

    def _failure(self, request: Request, row: int, folder: Path, cause: str) -> SimulatorError:
        tail = ""
        with suppress(OSError), (folder / "stderr.log").open("rb") as log:
            log.seek(max(0, log.seek(0, os.SEEK_END) - 2000))
            tail = "\n    ".join(log.read().decode(errors="replace").strip().splitlines()[-STDERR_LINES:])
        return SimulatorError(
            f"The simulator failed on a `{request.task}` request: {cause}.\n"
            f"  command:    {shlex.join(self.command)}\n"
            f"  parameters: {describe(self.box.named(request.mus[row]))} "
            f"(row {row + 1} of {len(request.mus)})\n"
            f"  folder:     {folder}\n"
            f"  end of its stderr:\n    {tail or '(empty)'}"
        )
