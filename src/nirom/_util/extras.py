"""Libraries that only some features need."""

from importlib import import_module
from typing import Any

from nirom.errors import NiromError

_EXTRAS = {"pyvista": "vtk", "pyvista_frd": "vtk", "fmpy": "fmu", "bokeh": "explore"}
_PACKAGES = {"pyvista_frd": "pyvista-frd-reader"}


def needed(library: str, purpose: str) -> Any:
    try:
        return import_module(library)
    except ImportError as error:
        raise NiromError(
            f"{purpose} needs {library}, of nirom's extra `{_EXTRAS[library]}` ({error}). "
            f"Install it with: pip install {_PACKAGES.get(library, library)}"
        ) from None
