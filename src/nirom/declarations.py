"""Checks of what a problem declares about its unknowns: its mass matrix and its fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from nirom._util import checks
from nirom._util.checks import Indices
from nirom.errors import InputError

# What a prediction holds beside the outputs.
RESERVED_NAMES = tuple("state reduced trusted diverged time dof mode run mu parameter".split())  # noqa: SIM905


def by_name(what: str, given: Any) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(f"{what} must be a mapping with names (text) as its keys, got {given!r}.")
    return given


def checked_flag(name: str, given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {given!r}.")
    return bool(given)


def filled(given: Any) -> Any:
    return given.filled(0) if np.ma.isMaskedArray(given) else given


def checked_mass(mass: Any, dof: int) -> Any:
    given = mass if sparse.issparse(mass) else checks.numbers("mass", mass)
    if given.shape == (dof,):
        given = sparse.diags_array(given)
    if given.shape != (dof, dof):
        raise InputError(f"mass has shape {given.shape}; expected ({dof}, {dof}).")
    matrix = sparse.csc_array(given, dtype=np.float64)
    checks.numbers("mass", matrix.data)
    if (empty := np.flatnonzero(matrix.diagonal() == 0)).size:
        raise singular_mass(f"its diagonal is zero at unknown {empty[0]}")
    if (matrix.diagonal() < 0).any() or abs(matrix - matrix.T).max() > 1e-10 * abs(matrix).max():
        raise InputError(
            "mass must be symmetric positive definite. Remove constrained (Dirichlet) unknowns "
            "from the state, or clear their columns as well as their rows; or leave mass out, and give "
            "your own solve in place of the velocity."
        )
    return matrix


def singular_mass(sign: str) -> InputError:
    return InputError(
        f"mass is singular, not positive definite: {sign}. For algebraic equations, leave out mass and "
        "velocity, and give your own solver as solve=solve(mu, times) or step=step(x, t, dt, mu). "
        "Or remove the algebraic unknowns from the state."
    )


def checked_fields(fields: Mapping[str, Any], numbers: Indices) -> dict[str, Indices]:
    """`numbers` are those of the unknowns, in the shape of the state."""
    taken, found = np.zeros(numbers.size, dtype=bool), {}
    for name, where in fields.items():
        try:
            indices = numbers[where].ravel()
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(f"Field {name!r} must be a slice or indices of the state: {error}.") from None
        if indices.size == 0 or (isinstance(where, slice) and (where.stop or 0) > len(numbers)):
            end = f"{len(numbers)} {'unknowns' if numbers.ndim == 1 else 'rows of the state'}"
            raise InputError(f"Field {name!r} = {where} is empty or ends past the {end}.")
        if taken[indices].any():
            raise InputError(f"Field {name!r} overlaps an earlier one. Give each unknown one field.")
        taken[indices] = True
        found[name] = indices
    if not taken.all():
        found["(other unknowns)" if found else "state"] = np.flatnonzero(~taken)
    return found
