"""Writing files so that a reader never sees half of one."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from nirom.errors import NiromError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` once the block has succeeded."""
    target = Path(path)
    temporary = target.parent / f".{target.name[:100]}.{uuid4().hex[:8]}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise NiromError(
            f"Cannot write {target}: {error.strerror or error}. Check the folder's permissions and "
            "free space. Any earlier file of that name is unchanged."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def naturally(name: str) -> list[Any]:
    """The key by which run2 comes before run10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", name))]
