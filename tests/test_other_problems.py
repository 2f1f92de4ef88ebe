"""With only a tolerance, on problems of other kinds."""

import pytest
from other_problems import enzyme, plume, viscous_front
from support import fit_dynamics, wide, worst_error

from nirom.problems import euler


@pytest.mark.slow
@pytest.mark.parametrize("make", [enzyme, wide(plume), wide(viscous_front)])
def test_meets_the_tolerance(make):
    problem = make()
    rom = fit_dynamics(problem, tolerance=1e-3)
    worst = worst_error(rom, problem)
    assert worst < 1e-3
    assert worst / 3 < rom.validation_error < 3 * worst


@pytest.mark.thorough
def test_a_forced_wave_gets_few_states_and_not_a_basis_for_each_field():
    problem = euler()
    rom = fit_dynamics(problem, tolerance=1e-3)
    assert worst_error(rom, problem) < 1e-3
    assert rom.modes < 40  # a regressed velocity takes 44, and a basis for each of its three fields 120
