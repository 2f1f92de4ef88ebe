"""The progress display."""

from typing import Any


def progress_bar(show: bool | None, **options: Any) -> Any:
    """A tqdm bar on standard error. With `show=None` it appears only on a terminal, after a second."""
    from tqdm import tqdm

    return tqdm(disable=None if show is None else not show, delay=0 if show else 1, **options)
