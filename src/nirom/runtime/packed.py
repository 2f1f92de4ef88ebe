"""An operator as the flat arrays that compiled code reads, and the one check of their bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.errors import NiromError
from nirom.models.arrays import within
from nirom.models.controller import RUNGS
from nirom.runtime.simd import LANES, WIDE, pointer_to

SMOOTH, TREES, NEIGHBOURS = range(3)  # polynomials, kernels and networks share their code
SLOT = 16  # numbers by which `sampled_inputs` follows each input
ROWS_AT_ONCE = 4  # in `algebra.add_product`
EXPONENTIAL_ROWS = 9  # of scratch memory, in `exponential`

_SIZES = (
    "form outputs width states dynamic inputs terms monomials statics groups centres trees nodes points "
    "count panels switches drives run_count weighted sigmoid exact semilinear work"
)
_INTEGERS = (
    "runs parents factors static_parents static_factors rows static_rows starts roots feature children"
)
_REALS = (
    "shift gain state_gain panel_starts cubics ramp middle reach extent fence ranges stride "
    "coefficients widths doubled norms weights threshold value offset sites"
)
_WORK = (
    "latest slots switch_times panel signal_slopes z table folded static_values bias basis basis_slopes "
    "single travelled expiry leaves distances best nearest notes step_matrices drive queue exponential"
)
# The pieces of each array. The plan holds the offset of each; `work` is the scratch memory of a call.
PIECES = {"integers": _INTEGERS.split(), "reals": _REALS.split(), "work": _WORK.split()}
PLAN = np.dtype([(name, np.int64) for name in f"{_SIZES} {_INTEGERS} {_REALS} {_WORK}".split()], align=True)
Plan = np.ndarray[Any, np.dtype[np.void]]  # (1,) of PLAN


def fields_of(plan: Plan) -> Any:
    """Return the entries of a plan as attributes."""
    return SimpleNamespace(**dict(zip(PLAN.names or (), plan.item(), strict=True)))


def plan_at(number: Any) -> Any:
    """Return those of the plan at that address."""
    return fields_of(pointer_to(number)[: PLAN.itemsize // 8].view(PLAN))


@dataclass(frozen=True, eq=False)
class Packed:
    """Compiled code checks no bounds, so none of these can be made unless all that it touches fits."""

    plan: Any  # a Plan
    integers: Indices
    reals: Array

    def __post_init__(self) -> None:
        plan = fields_of(self.plan)
        _demand(min(vars(plan).values()) >= 0, "a size or an offset")
        _demand(plan.width == padded(plan.outputs) and plan.states in (0, plan.outputs), "width")
        _demand(plan.states <= plan.dynamic <= plan.inputs, "dynamic")
        touched = _touched(plan)
        for array, size in (
            ("integers", self.integers.size),
            ("reals", self.reals.size),
            ("work", plan.work),
        ):
            pieces = sorted((getattr(plan, name), name) for name in PIECES[array] if touched.get(name))
            for (start, name), (end, _) in zip(pieces, [*pieces[1:], (size, "")], strict=False):
                _demand(start + touched[name] <= end, name)
        tables = {
            name: self.integers[getattr(plan, name) :][: touched.get(name, 0)] for name in PIECES["integers"]
        }
        _check_indices(plan, tables)


def padded(size: int, multiple: int = LANES) -> int:
    return -(-size // multiple) * multiple


def exact_room(states: int, drives: int, width: int) -> dict[str, int]:
    """The scratch memory of `exact`."""
    return _flow_room(states, drives, width) | {"queue": (3 * (states + 2 * drives + 1) + 5) * LANES}


def exponential_room(states: int, drives: int, width: int) -> dict[str, int]:
    """The scratch memory of `exponential`, in whose flow each state has a drive."""
    return _flow_room(states, states, width) | {"exponential": (EXPONENTIAL_ROWS + drives) * width}


def _flow_room(states: int, drives: int, width: int) -> dict[str, int]:
    drive = 2 * drives + 1
    return {
        "notes": 5 + RUNGS,
        "step_matrices": (3 + RUNGS) * padded(states + drive, ROWS_AT_ONCE) * width,
        "drive": drive,
    }


def _demand(condition: Any, name: str) -> None:
    if not condition:
        raise NiromError(
            f"The compiled form of this model is out of bounds at {name}, so it is not run. "
            "This is a fault in nirom: please report it, with the model."
        )


def _touched(plan: Any) -> dict[str, int]:
    """How many entries of each piece the compiled code reads or writes, whole vectors included."""
    width, inputs, dynamic, signals = plan.width, plan.inputs, plan.dynamic, plan.dynamic - plan.states
    signals -= plan.drives
    touched = {
        "shift": max(inputs, width),
        "gain": inputs,
        "state_gain": width,
        "middle": plan.states,
        "reach": plan.states,
        "extent": 1,
        "fence": 1,
        "ranges": 2 * plan.drives,
        "slots": SLOT * plan.drives,
        "signal_slopes": dynamic - plan.states,
        "latest": 1,
        "z": max(width, dynamic + LANES - 1),
        "table": max(1 + width, 1 + dynamic, plan.monomials + LANES - 1),
        "static_values": max(1 + inputs - dynamic, plan.statics),
    }
    _demand(signals >= 0 and plan.switches < max(signals, 1), "switches")
    _demand(bool(plan.panels) == bool(signals), "panels")
    _demand(plan.form == SMOOTH or not (plan.exact or plan.semilinear), "exact")
    if signals:
        touched |= {"panel_starts": plan.panels, "cubics": 4 * plan.panels * (signals - plan.switches)}
        touched |= {"switch_times": plan.switches, "ramp": min(plan.switches, 1)}
        touched |= {"panel": 1}
    if plan.form == TREES:
        touched |= dict.fromkeys(("roots", "expiry", "leaves"), plan.trees)
        touched |= dict.fromkeys(("feature", "threshold"), plan.nodes)
        touched |= {"children": 2 * plan.nodes + 2, "value": plan.nodes + 1, "starts": plan.outputs + 1}
        return touched | {"offset": width, "single": inputs, "travelled": 1}
    if plan.form == NEIGHBOURS:
        _demand(1 <= plan.count <= plan.points, "count")
        touched |= dict.fromkeys(("bias", "distances"), padded(plan.points))
        touched |= dict.fromkeys(("best", "nearest"), plan.count)
        return touched | {"sites": inputs * padded(plan.points), "value": plan.points * width}
    touched |= dict.fromkeys(("parents", "factors"), plan.monomials)
    touched |= dict.fromkeys(("static_parents", "static_factors"), plan.statics)
    touched |= dict.fromkeys(("rows", "static_rows"), plan.terms)
    touched |= {"runs": 3 * plan.run_count, "coefficients": plan.terms * width}
    touched |= {"folded": plan.monomials * width}
    if plan.exact:
        _demand(plan.monomials == dynamic + 1 and not signals, "exact")
        touched |= {"stride": 1, **exact_room(plan.states, plan.drives, width)}
    if plan.semilinear:
        _demand(plan.drives and not (signals or plan.exact), "semilinear")
        touched |= exponential_room(plan.states, plan.drives, width)
    if plan.centres or plan.groups:
        touched |= dict.fromkeys(("norms", "bias", "basis", "basis_slopes"), plan.centres + WIDE)
        touched |= {"doubled": inputs * (plan.centres + WIDE), "weights": plan.centres * width}
        touched |= {"widths": plan.groups * inputs, "starts": plan.groups + 1}
    return touched


def _check_indices(plan: Any, tables: Mapping[str, Indices]) -> None:
    """Each entry of an integer table is an index into some other piece."""
    entry, parent, factor = tables["runs"].reshape(-1, 3).T
    _demand(within(entry, 1, plan.monomials) and within(parent, 0, entry), "runs")
    _demand(within(factor, 1, plan.dynamic + 1), "runs")
    for kind, inputs in (("", plan.dynamic), ("static_", plan.inputs - plan.dynamic)):
        parents = tables[f"{kind}parents"]  # each comes before its child, so that a chain of them ends
        _demand(within(parents[1:], 0, np.arange(1, len(parents))), f"{kind}parents")
        _demand(within(tables[f"{kind}factors"][1:], 1, inputs + 1), f"{kind}factors")
        _demand(within(tables[f"{kind}rows"], 0, len(parents)), f"{kind}rows")
    if len(starts := tables["starts"]):
        ordered = starts[0] == 0 and (np.diff(starts) >= 0).all() and not (starts % LANES).any()
        _demand(ordered and starts[-1] == (plan.trees if plan.form == TREES else plan.centres), "starts")
    _demand(within(tables["roots"], 0, plan.nodes + 1), "roots")
    _demand(within(tables["feature"], 0, plan.inputs), "feature")
    children = tables["children"].reshape(-1, 2)
    inner = np.flatnonzero(children[:, 0] >= 0)
    _demand(within(children[inner], inner[:, None] + 1, plan.nodes), "children")
