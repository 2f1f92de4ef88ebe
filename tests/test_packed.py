"""The one check of the bounds that compiled code relies on."""

from dataclasses import replace

import numpy as np
import pytest
from support import DATA, by_hand

import nirom
from nirom.runtime import entries
from nirom.runtime.layout import pack_velocity
from nirom.runtime.packed import PIECES, _touched
from nirom.surrogate import contents_of


@pytest.fixture(scope="module", params=["polynomial", "kernel", "trees", "neighbours", "signals", "affine"])
def packed(request):
    if request.param == "affine":
        return pack_velocity(contents_of(by_hand({(1, 1): [-1.0]}, [1.0])).dynamics)
    dynamics = contents_of(nirom.load(DATA / f"format_1_{request.param}.nc")).dynamics
    return pack_velocity(dynamics)


def pieces(packed, array):
    """The slice of each piece in use."""
    plan = packed.plan.view(np.recarray)[0]
    touched = _touched(plan)
    return {
        name: slice(plan[name], plan[name] + touched[name]) for name in PIECES[array] if touched.get(name)
    }


@pytest.mark.parametrize("array", PIECES)
def test_a_piece_that_overlaps_another_or_leaves_its_array_is_refused(packed, array):
    places = pieces(packed, array)
    for name in places:
        others = [place.stop - 1 for other, place in places.items() if other != name]
        for offset in (-1, 10**6, *others):
            plan = packed.plan.copy()
            plan[name] = offset
            with pytest.raises(nirom.NiromError, match="out of bounds"):
                replace(packed, plan=plan)


def test_arrays_that_are_too_short_are_refused(packed):
    plan = packed.plan.copy()
    plan["work"] = max(place.stop for place in pieces(packed, "work").values()) - 1
    end = max(place.stop for place in pieces(packed, "reals").values())
    for changes in ({"plan": plan}, {"reals": packed.reals[: end - 1]}):
        with pytest.raises(nirom.NiromError, match="out of bounds"):
            replace(packed, **changes)


def test_an_index_that_points_outside_is_refused(packed):
    for name, place in pieces(packed, "integers").items():
        integers = packed.integers.copy()
        integers[min(place.start + 1, place.stop - 1)] = 10**6
        with pytest.raises(nirom.NiromError, match=f"out of bounds at {name}"):
            replace(packed, integers=integers)


def test_compiled_code_reads_no_real_but_those_that_are_checked(packed):
    plan, poisoned = packed.plan[0], np.full_like(packed.reals, np.nan)
    for place in pieces(packed, "reals").values():
        poisoned[place] = packed.reals[place]
    columns = plan["states"] + (plan["dynamic"] > plan["states"]) + plan["inputs"] - plan["dynamic"]
    inputs, results = np.random.default_rng(0).uniform(0, 1, (20, columns)), []
    for reals in (packed.reals, poisoned):
        out = np.empty((20, plan["outputs"]))
        slopes = np.empty((*out.shape, plan["states"] if plan["terms"] else 0))
        entries.apply(packed.plan, packed.integers, reals, inputs, out, slopes)
        results.append(np.append(out, slopes))
    assert np.isnan(poisoned).any() and np.isfinite(results).all()
    np.testing.assert_array_equal(*results)
