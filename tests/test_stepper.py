"""Advancing a surrogate step by step."""

import copy
import pickle

import numpy as np
import pytest
from driven import RATES, TIMES, exact_surrogate, held, lagged, named
from support import by_hand

import nirom

ROM = exact_surrogate()


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("stiffness", [1, 1e4])
def test_any_steps_give_the_closed_form(stiffness, affine):
    rng, rates = np.random.default_rng(0), RATES * [1, 1, stiffness]
    lengths, heats = 10 ** rng.uniform(-6, 0, 60), rng.choice([0.0, 0.0, 1.0, 4.0], 60)
    times, stepper = (
        np.append(0, np.cumsum(lengths)),
        exact_surrogate(1e-8, rates, affine=affine).stepper({"k": 1.5}),
    )
    exact = lagged(1.5, times, [held(times[:-1], heats), ([0], [0.5])], rates)
    assert stepper.outputs == {"first": 5.0} and stepper.advance(0, named([0, 0.5])) == {"first": 5.0}
    for dt, heat, state in zip(lengths, heats, exact[1:], strict=True):
        assert stepper.advance(dt, {"heat": heat}) == {"first": pytest.approx(state[0], abs=1e-6)}
        np.testing.assert_allclose(stepper.state, state, atol=1e-6)
    assert stepper.time == pytest.approx(times[-1]) and stepper.time > 1 and stepper.trusted


def test_a_map_agrees_with_a_whole_run_on_its_grid():
    rom, heats = exact_surrogate(map_steps=50), 2 + 2 * np.sin(9 * TIMES[:-1])
    stepper = rom.stepper([1])
    path = [stepper.advance(0.005, [heat, 0])["first"] for heat in heats]
    whole = rom.predict([1], TIMES[4::4], inputs=named([(TIMES[:-1], heats, "hold"), 0]))
    np.testing.assert_allclose(path[3::4], whole["first"], atol=1e-12)


def test_copies_go_their_own_way_and_reset_goes_back():
    stepper = ROM.stepper([1])
    first = stepper.advance(0.3, named([4, 1]))
    twins = [stepper.copy(), copy.copy(stepper), copy.deepcopy(stepper), pickle.loads(pickle.dumps(stepper))]
    onward = stepper.advance(0.2, {"heat": 0})
    for twin in twins:
        assert twin.time == 0.3 and twin.outputs == pytest.approx(first)
        assert twin.advance(0.2, {"heat": 0}) == onward
    stepper.reset()
    assert stepper.time == 0 and stepper.advance(0.3, named([4, 1])) == first and twins[0].time == 0.5


@pytest.mark.parametrize(
    ("dt", "inputs", "message"),
    [
        (-0.1, {"heat": 3}, "at least 0"),
        (np.nan, None, "at least 0"),
        ("0.1", {"heat": 3}, "dt must be a number"),
        (0.1, {"heat": 3, "drought": 1}, "Did you mean 'draught'"),
        (0.1, {"heat": 3, "draught": np.nan}, "finite value for draught"),
        (0.1, {"heat": 3, "draught": np.sin}, "one number for each"),
        (0.1, [1, 2, 3], "one number for each"),
    ],
)
def test_a_call_that_is_refused_changes_nothing(dt, inputs, message):
    stepper = ROM.stepper([1])
    stepper.advance(0.1, named([1, 0]))
    twin = stepper.copy()
    with pytest.raises(nirom.NiromError, match=message):
        stepper.advance(dt, inputs)
    assert stepper.advance(0.1) == twin.advance(0.1)


def test_the_first_call_needs_every_input():
    with pytest.raises(nirom.NiromError, match="value for draught"):
        ROM.stepper([1]).advance(0.1, {"heat": 1})


def test_it_warns_once_where_trust_ends_and_raises_where_it_blows_up():
    stepper = ROM.stepper([1])
    with pytest.warns(nirom.NiromWarning, match="from t = 0.1 on: the inputs leave"):
        stepper.advance(0.1, named([5, 0]))
    stepper.advance(0.1, named([1, 0]))
    assert not stepper.trusted
    with pytest.warns(nirom.NiromWarning, match="parameters leave"):
        assert not ROM.stepper([3]).trusted
    with pytest.warns(nirom.NiromWarning, match="passes the trained t_final"):
        assert by_hand({(1, 1): [-1.0]}, [1.0]).stepper([1]).advance(2) == {
            "first": pytest.approx(np.exp(-2))
        }
    with pytest.raises(nirom.DivergenceError) as caught:
        by_hand({(2, 1): [1.0]}, [1.0]).stepper([2]).advance(1)
    assert caught.value.time == pytest.approx(0.5, abs=1e-3)
