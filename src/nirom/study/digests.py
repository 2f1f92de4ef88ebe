"""The library files behind a script. Snakemake does not notice edits to them by itself."""

from functools import cache
from pathlib import Path

from nirom._util.resources import PACKAGE
from nirom._util.sources import source_digest
from nirom.regression.registry import REGRESSORS


@cache
def digest(script: Path, models: tuple[str, ...] = ()) -> str:
    """Return that of `script`, of the modules that it imports, and of those that train `models`."""
    names = (REGRESSORS[model].trainer.partition(":")[0] for model in models)
    return source_digest(script, *(PACKAGE / f"regression/{name}.py" for name in names))[:12]


def factory_sources(factory: str) -> list[str]:
    """The files of a built-in problem. A user's are named in the config."""
    module, _, name = factory.partition(":")
    file = {"nirom.problems": f"problems/_{name}.py", "nirom.study.gallery": "study/gallery.py"}.get(module)
    return [str(PACKAGE / file)] if file and (PACKAGE / file).is_file() else []
