"""The library files behind a script. Snakemake does not notice edits to them by itself."""

import hashlib
import re
from functools import cache
from pathlib import Path

from nirom._util.resources import PACKAGE
from nirom.fitting.regressors.registry import REGRESSORS

_IMPORT = re.compile(r"^\s*from (nirom[\w.]*) import (?:\(([^)]*)\)|(.*))", re.MULTILINE)


@cache
def digest(script: Path, models: tuple[str, ...] = ()) -> str:
    """Of the modules that `script` imports, directly or not, and those that train `models`."""
    names = (REGRESSORS[model].trainer.partition(":")[0] for model in models)
    trainers = [PACKAGE / f"fitting/regressors/{name}.py" for name in names]
    found, pending = set(), [*_imports(script), *trainers]
    while pending:
        if (file := pending.pop()) not in found:
            found.add(file)
            pending += _imports(file)
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(found))).hexdigest()[:12]


@cache
def _imports(file: Path) -> list[Path]:
    modules = []
    for module, listed, single in _IMPORT.findall(file.read_text(encoding="utf-8")):
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", listed or single))]
    # The package's own __init__ is left out: it names every public function, and imports none of them.
    places = [PACKAGE.parent / module.replace(".", "/") for module in modules if module != "nirom"]
    files = (file for place in places for file in (place.with_suffix(".py"), place / "__init__.py"))
    return [file for file in files if file.is_file()]


def factory_sources(factory: str) -> list[str]:
    """The files of a built-in problem. A user's are named in the config."""
    module, _, name = factory.partition(":")
    file = {"nirom.problems": f"problems/_{name}.py", "nirom.study.gallery": "study/gallery.py"}.get(module)
    return [str(PACKAGE / file)] if file and (PACKAGE / file).is_file() else []
