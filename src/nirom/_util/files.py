"""Writing files so that a reader never sees half of one, and a killed process leaves nothing for long."""

import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from glob import glob
from pathlib import Path
from typing import Any

from nirom.errors import NiromError

PathLike = str | os.PathLike[str]

_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name, and rename that file to `path` once the block has succeeded.

    A symbolic link stays, and the file that it leads to is replaced. That file's permissions stay too, and
    until the renaming only the owner can read the new one. The temporary files that killed processes left
    in the same folder are removed.
    """
    from nirom._util.leftovers import new_mark, remove_leftovers  # psutil is not needed to predict

    named, target = Path(path), Path(os.path.realpath(path))
    label = os.fsencode(target.name)[:100].decode(errors="ignore")
    temporary = target.parent / f".{label}.{new_mark()}.partial"
    try:
        named.parent.mkdir(parents=True, exist_ok=True)
        remove_leftovers(target.parent, r"\..*\.", r"\.partial")
        if earlier := _earlier_file(named):
            temporary.touch(0o600, exist_ok=False)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if earlier:
            _copy_permissions(target, earlier, temporary)
        temporary.replace(target)
    except OSError as error:
        raise NiromError(
            f"Cannot write {named}: {error.strerror or error}. Check the folder's permissions and "
            "free space. Any earlier file of that name is unchanged."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _earlier_file(path: Path) -> os.stat_result | None:
    """Return the status of the file that `path` leads to, or None if there is none yet."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(status.st_mode):
        kind = "a directory" if stat.S_ISDIR(status.st_mode) else "a device, a pipe or a socket"
        raise NiromError(f"Cannot write {path}: it is {kind}. Give the name of a plain file.")
    return status


def _copy_permissions(source: Path, status: os.stat_result, copy: Path) -> None:
    """Give `copy` the owner, group, access list and mode of `source`, as far as the system allows."""
    mode = status.st_mode & 0o777
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(copy, owner, group)
    if hasattr(os, "setxattr"):
        with suppress(OSError):  # the list that it has from its folder
            os.removexattr(copy, _ACCESS_LIST)
    if copy.stat().st_gid != status.st_gid:  # another group may do only what everybody may
        mode &= 0o707 | (mode & 0o007) << 3
    elif hasattr(os, "setxattr"):
        with suppress(OSError):
            os.setxattr(copy, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    with suppress(OSError):  # some file systems have no modes
        copy.chmod(mode)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a new, private folder under TMPDIR, and remove it afterwards.

    The folders that killed processes left there are removed first.
    """
    from nirom._util.leftovers import new_mark, remove_leftovers

    try:
        folder = Path(tempfile.gettempdir(), f"nirom-{new_mark()}")
        remove_leftovers(folder.parent, "nirom-")
        folder.mkdir(0o700)
    except OSError as error:
        raise NiromError(
            f"Cannot make a temporary folder: {error}. Set TMPDIR to a folder that can be written."
        ) from error
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def matching(pattern: str, folder: Path | None = None) -> list[str]:
    """Return the names that match a pattern, in the order of the numbers that its wildcards stand for.

    So run2 comes before run10, and out_0.025 before out_0.1.
    """
    fixed = re.split(r"[*?]|\[.*?\]", pattern)
    head = re.sub(r"(?<![\d.])0\.\d*$|\d+$", "", fixed[0])

    def key(name: str) -> list[Any]:
        varying = name.removeprefix(head).removesuffix(fixed[-1])
        parts = re.split(r"((?:^-(?=\d+\.))?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)", varying)
        return [Decimal(part) if k % 2 else part for k, part in enumerate(parts)]

    return sorted(glob(pattern, root_dir=folder), key=key)  # noqa: PTH207 (it may be absolute)
