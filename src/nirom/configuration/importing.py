"""Finding a Python function that a config names."""

import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from nirom.errors import InputError, unknown


def imported(reference: str, folder: Path, role: str) -> Any:
    """Return the function of "file.py:name" or "module:name". An error calls it by its `role`."""
    source, _, name = reference.rpartition(":")
    file = folder / source
    if source.endswith(".py") and not file.is_file():
        raise InputError(f"The {role}'s file {file} does not exist. Its path is relative to the config file.")
    home = str(file.parent if source.endswith(".py") else folder)
    if home not in sys.path:  # so that it can import the modules beside it
        sys.path.append(home)
    try:
        if source.endswith(".py"):
            found: Any = spec_from_file_location(f"_nirom_factory_{file.stem}", file)
            module = sys.modules[found.name] = module_from_spec(found)
            found.loader.exec_module(module)
        else:
            module = import_module(source)
    except Exception as error:
        raise InputError(f"Importing {source} raised {type(error).__name__}: {error}") from error
    if not callable(getattr(module, name, None)):
        public = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise unknown(f"function of {source}", name, public)
    return getattr(module, name)
