"""Logarithmic, whole and fixed parameters."""

import exported
import numpy as np
import pytest
from support import RATES, decay, decayed, error_of, fit_dynamics

import nirom
from nirom.parameters import Box

TIMES = np.linspace(0, 1, 201)


@pytest.mark.parametrize(
    ("given", "middle"),
    [((10, 1000), 100), ((1, 99), 50), ((1, 49, "log"), 7), ((1, 499, "linear"), 250), ((0, 1e6), 5e5)],
)
def test_a_positive_range_of_two_decades_is_logarithmic_by_default(given, middle):
    assert Box.from_ranges({"a": given}).centre == pytest.approx([middle])


def test_each_whole_number_gets_an_equal_share():
    drawn = Box.from_ranges({"n": (2, 8, "integer")}).from_unit((np.arange(700)[:, None] + 0.5) / 700)
    assert np.bincount(drawn.astype(int).ravel()).tolist() == [0, 0] + [100] * 7


def test_a_resistance_over_five_decades(tmp_path):
    problem = decay(RATES, velocity=lambda x, t, mu: 1 - 1e3 / mu[0] * RATES * x, parameters={"R": (10, 1e6)})
    fit_dynamics(problem).save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")
    library = exported.build(rom, tmp_path)
    for resistance in np.geomspace(10, 1e6, 21):
        exact, run = decayed(1e3 / resistance, TIMES, [(0, 1, 1)]), rom.predict([resistance])
        assert run.trusted and error_of(run.state.values, exact, TIMES) < 1e-3
        np.testing.assert_allclose(exported.states(library, rom, [resistance], TIMES), run.state, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"modes": 4, "model": "sindy"}], ids=["search", "recipe"])
def test_a_count_and_a_fixed_value(options, tmp_path):
    seen = set()

    def velocity(x, t, mu):
        seen.add((mu[0], mu[1]))
        return -(mu[0] / 9.81 * mu[1] / 4 + mu[2]) * RATES * x

    ranges = {"g": (9.81, 9.81), "fins": (2, 8, "integer"), "k": (0, 1)}
    problem = decay(RATES, velocity=velocity, parameters=ranges)
    fit_dynamics(problem, **options).save(tmp_path / "rom.nc")
    assert seen == {(9.81, count) for count in range(2, 9)}
    rom = nirom.load(tmp_path / "rom.nc")
    for count in range(2, 9):
        run = rom.predict({"fins": count, "k": 0.3})
        assert error_of(run.state.values, decayed(count / 4 + 0.3, TIMES), TIMES) < 1e-3
    mus = [[9.81, 3, 0.5], [9.81, 3.7, 0.5], [9.8, 3, 0.5]]
    with pytest.warns(nirom.NiromWarning, match=r"g fixed at 9.81, fins 2...8 \(integer\)"):
        assert rom.predict(mus).trusted.values.tolist() == [True, False, False]
    assert exported.trusted(exported.build(rom, tmp_path), mus) == [True, False, False]
    with pytest.raises(nirom.NiromError, match="fins = 3.7, where the problem takes whole numbers"):
        nirom.simulate(problem, mus[1])


@pytest.mark.parametrize("given", [(1.5, 1.5), (1, 3, "integer")])
def test_a_box_of_very_few_points(given):
    rom = fit_dynamics(decay(RATES, parameters={"k": given}))
    assert rom.info["full_runs"] <= 3
    assert error_of(rom.predict([given[1]]).state.values, decayed(given[1], TIMES), TIMES) < 1e-3
