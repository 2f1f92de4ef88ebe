"""Filling the C templates with the tables of a surrogate."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nirom import __version__
from nirom._util.checks import Array
from nirom._util.files import PathLike, replacing
from nirom.errors import InputError, unknown
from nirom.models import controller, stepping
from nirom.models.contents import Contents
from nirom.models.dynamics import Dynamics
from nirom.models.forms import NEAREST, Operator, polynomial_of
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.models.interpolant import Interpolant
from nirom.models.radial import MATERN, slope_profile
from nirom.models.tableaus import DORMAND_PRINCE, RK4, RODAS, SDIRK, SDIRK_DIAGONAL
from nirom.models.terms import products
from nirom.models.trust import SHORT_OF
from nirom.parameters import ROUND_OFF
from nirom.runtime import entries, fixed, path, state_estimation
from nirom.runtime.scheduling import MOST_SPANS, Runner
from nirom.runtime.starting import UNUSUAL, Starter

INTEGRATORS = ("auto", "rk4")
MOST_NUMBERS = 20_000_000  # in the basis; compilers need gigabytes for more
SMALL_BASIS = 4096
MOST_LIFTED_STARTS = MOST_NUMBERS // 20
_METHODS = {entries.ADAPTIVE: "adaptive", fixed.RK4: "rk4", fixed.MAP: "map"}


def write(
    contents: Contents, runner: Runner, target: PathLike, integrator: str, steps: int | None, lifting: bool
) -> None:
    """Write the C file `target`, and its header beside it."""
    source = Path(target)
    if source.suffix != ".c" or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", source.stem):
        raise InputError(
            f"{source.name!r} must be a C identifier followed by .c, such as rom.c: it names the "
            "functions. Or end it in .fmu."
        )
    texts = sources(contents, runner, source.stem, integrator, steps, lifting)
    with replacing(source) as code, replacing(source.with_suffix(".h")) as header:
        code.write_text(texts[0], encoding="ascii")
        header.write_text(texts[1], encoding="ascii")


def sources(
    contents: Contents,
    runner: Runner,
    name: str,
    integrator: str,
    steps: int | None,
    lifting: bool,
    starting: bool = False,
) -> tuple[str, str]:
    """Return the text of the C file and of its header.

    Dynamics get the functions for other starts with `starting` or `lifting`, or if their basis is small.
    """
    if integrator not in INTEGRATORS:
        raise unknown("integrator for export", integrator, INTEGRATORS)
    if moving := [contents.output_names[k] for k in sorted({int(own.output) for own in contents.probes})]:
        raise InputError(
            f"C has no probes in a shape that varies, such as {moving[0]!r}. Fit without those, and export "
            "with lifting for the fields and their points."
        )
    if (lifting or starting) and contents.vectors.size > MOST_NUMBERS:
        raise InputError(
            f"The basis has {contents.vectors.size:,} numbers, past the limit of {MOST_NUMBERS:,}. "
            "Export without lifting, and without a start."
        )
    dynamics = contents.dynamics
    settings = runner.schedule(integrator, steps, [runner.t_initial]).settings
    values = {
        "name": name,
        "NAME": name.upper(),
        "version": __version__,
        "contents": contents,
        "dynamics": dynamics,
        "failed": _with_reaches(contents),
        "round_off": ROUND_OFF,
        "lifting": lifting,
        "driven": bool(contents.inputs.size),
        "margin": path.MARGIN,
        "matern": MATERN,
        "slope_profile": slope_profile,
        "has_jacobian": bool(contents.output_names and contents.box.size)
        and getattr(dynamics, "differentiable", True),
        "intervals": DEFAULT_INTERVALS,
        "most_spans": MOST_SPANS,
        "starter": None,
    }
    if isinstance(dynamics, Dynamics):
        values |= _integration(dynamics, settings)
        if starting or contents.vectors.size <= (MOST_LIFTED_STARTS if lifting else SMALL_BASIS):
            values |= {
                "starter": Starter(contents, runner),
                "unusual": UNUSUAL,
                "estimation": state_estimation,
            }
    elif isinstance(dynamics, Interpolant):
        values |= {"method": "spline", "step": dynamics.span / DEFAULT_INTERVALS}
    return rendered("source.c.jinja", values), rendered("header.h.jinja", values)


def rendered(template: str, values: dict[str, Any]) -> str:
    """Fill a template. Those of a steady model are in a folder of their own, and extend the others."""
    loader = FileSystemLoader(Path(__file__).parent / "templates")
    templates = Environment(
        loader=loader,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(real=lambda value: repr(float(value)), table=_table, text=_string)
    return templates.get_template(f"steady/{template}" if values["contents"].steady else template).render(
        values
    )


def _integration(dynamics: Dynamics, settings: Array) -> dict[str, Any]:
    operators = {
        "learned": dynamics.velocity,
        "start": dynamics.initial,
        "switch": dynamics.encoding.switches,
        "readout": dynamics.readout,
    }
    return {
        "operators": {role: _parts(operator) for role, operator in operators.items() if operator},
        "encoding": dynamics.encoding,
        "stops": np.minimum(settings[entries.STOPS :], np.finfo(float).max),
        "method": _METHODS[int(settings[entries.METHOD])],
        "step": settings[entries.STEP],
        "stride": stepping.exact_stride(dynamics) * (settings[entries.METHOD] == entries.ADAPTIVE),
        "most_steps": int(settings[entries.MOST_STEPS]),
        "rk4": RK4,
        "pair": DORMAND_PRINCE,
        "rodas": RODAS,
        "sdirk": SDIRK,
        "sdirk_diagonal": SDIRK_DIAGONAL,
        "controller": controller,
        "blown_up": path.BLOWN_UP,
        "nearest": NEAREST,
        "extent": np.linalg.norm(dynamics.upper - dynamics.lower) / 2,
    }


def _with_reaches(contents: Contents) -> Array:
    """Return each failure in the unit cube, followed by the squared distance within which none is trusted."""
    failures, box = contents.failures, contents.box
    if not (len(failures.failed) and box.axes):
        return np.empty((0, 0))
    return np.column_stack([box.to_unit(failures.failed), SHORT_OF * failures.reaches(box)])


def _parts(operator: Operator) -> dict[str, Any]:
    form = operator.form
    parts: dict[str, Any] = {"operator": operator, "form": form, "inputs": form.shape[0]}
    if operator.differentiable:
        polynomial = polynomial_of(form)
        table = products(polynomial.exponents)
        coefficients = np.zeros((len(table.parents), form.shape[1]))
        np.add.at(coefficients, table.rows, polynomial.coefficients)
        parts |= {"products": table, "coefficients": coefficients}
    return parts


def _table(values: Any, name: str) -> str:
    """Return a static array. `repr` gives the shortest digits that read back as the same double."""
    values = np.asarray(values)
    kind = "double" if values.dtype.kind == "f" else "long"
    shape = "".join(f"[{size}]" for size in values.shape)

    def row(entries: Any) -> str:
        words = list(map(repr, entries.tolist()))
        return ",\n     ".join(", ".join(words[first : first + 8]) for first in range(0, len(words), 8))

    body = row(values) if values.ndim == 1 else ",\n    ".join(f"{{{row(entries)}}}" for entries in values)
    return f"static const {kind} {name}{shape} = {{\n    {body}\n}};"


def _string(text: str) -> str:
    """Return a C string literal in which all but letters, digits and a few plain marks are octal escapes."""
    plain = re.compile(rb"[A-Za-z0-9 _.,()-]")
    return '"' + "".join(chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in text.encode()) + '"'
