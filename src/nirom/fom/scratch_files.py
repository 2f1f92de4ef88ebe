"""Noticing a solver whose runs, made side by side, all write the same files of the working folder."""

import os
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

from nirom.errors import warn

REWRITES = 3  # after so many, a file counts as the solver's
MOST_FILES = 2000  # that are looked at


class ScratchFiles:
    """Watches the working folder, and those directly in it. A log only grows, and is no cause for alarm."""

    def __init__(self) -> None:
        self._stamps, self._rewrites, self._has_warned = _stamps(), Counter[str](), False

    def look(self) -> None:
        """Call this whenever a run has ended. It warns once."""
        if self._has_warned:
            return
        before, self._stamps = self._stamps, _stamps()
        self._rewrites.update(
            name
            for name, (time, size) in self._stamps.items()
            if name in before and time != before[name][0] and size <= before[name][1]
        )
        if shared := sorted(name for name, count in self._rewrites.items() if count >= REWRITES):
            self._has_warned = True
            warn(
                f"{', '.join(shared[:5])} in the working folder was written again and again, while runs were "
                "made side by side. If the simulator does that, its runs read each other's files, and are "
                "wrong. Give each run its own folder, with tempfile.TemporaryDirectory or nirom.Case, or use "
                "workers=1; and delete any store of these runs."
            )


def _stamps() -> dict[str, tuple[int, int]]:
    """Return the time and the size of each file, but for hidden ones and those named after a process."""
    found, folders = dict[str, tuple[int, int]](), [Path()]
    for folder in folders:
        with suppress(OSError), os.scandir(folder) as entries:
            for entry in islice(entries, max(0, MOST_FILES - len(found) - len(folders))):
                if re.search(r"^\.|\d{4}", entry.name):
                    continue
                if entry.is_file():
                    found[str(folder / entry.name)] = entry.stat().st_mtime_ns, entry.stat().st_size
                elif folder == Path():
                    folders.append(folder / entry.name)
    return found
