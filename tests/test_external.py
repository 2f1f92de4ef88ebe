"""The file protocol, against a small program that can show each fault."""

import sys

import numpy as np
import pytest
from support import DATA, fit_dynamics, worst_error

import nirom
from nirom.configuration.building import build
from nirom.configuration.checking import checked


def program(tmp_path, *words, **keys):
    spec = {
        "command": [sys.executable, "solver.py", *words],
        "folder": str(DATA),
        "parameters": {"k": [1, 2]},
        "t_final": 1,
    }
    return build(spec | keys, tmp_path / "calls")


def calls(tmp_path):
    return len(list((tmp_path / "calls").glob("*/stderr.log")))


def exact(mu, times):
    return np.exp(-mu[0] * np.outer(times, [1, 2, 5]))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"provides": "step", "map_steps": 100}], ids=["velocity", "step"])
def test_a_fit_asks_in_batches_and_a_second_one_asks_nothing(keys, tmp_path):
    rom = fit_dynamics(program(tmp_path, "none", **keys))
    made = calls(tmp_path)
    assert made < rom.info["full_runs"] + 10 < rom.info["samples"] / 10
    problem = program(tmp_path, "none", **keys)
    np.testing.assert_array_equal(fit_dynamics(problem).integrate([1.5]), rom.integrate([1.5]))
    assert calls(tmp_path) == made
    assert worst_error(rom, problem, exact=exact) < 1e-3


@pytest.mark.slow
def test_netcdf(tmp_path):
    problem = program(tmp_path, "none", format="netcdf", outputs={"last": -1})
    np.testing.assert_allclose(
        nirom.simulate(problem, [1.5])["last"], exact([1.5], np.linspace(0, 1, 201))[:, 2]
    )
    np.testing.assert_allclose(problem.velocity(np.ones(3), 0.0, np.array([2.0])), [-2, -4, -10])


@pytest.mark.slow
def test_an_initial_state_that_varies(tmp_path):
    with pytest.raises(nirom.NiromError, match="initial_state: varies"):
        fit_dynamics(program(tmp_path, "varies"))
    problem = program(tmp_path, "varies", initial_state="varies")
    assert (
        worst_error(fit_dynamics(problem), problem, exact=lambda mu, times: mu[0] * exact(mu, times)) < 1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("crash", "status 3"),
        ("hang", "time_limit of 3 s"),
        ("short", "600 numbers, where 201 rows of 3"),
        ("nan", "not finite in row 2"),
        ("silent", "wrote no reply"),
    ],
)
def test_a_fault_gives_the_command_the_parameter_and_stderr(fault, cause, tmp_path):
    with pytest.raises(
        nirom.NiromError, match=rf"(?s){cause}.*solver.py'? {fault}.*k = 1.25.*the last words"
    ):
        nirom.simulate(program(tmp_path, fault, time_limit=3), [1.25])
    assert len(list((tmp_path / "calls" / "finished").iterdir())) == 1  # the call that found the size


@pytest.mark.slow
def test_non_finite_samples_are_dropped_unless_the_config_forbids_it(tmp_path):
    with pytest.raises(nirom.NiromError, match="set drop_non_finite"):
        fit_dynamics(program(tmp_path, "holes", drop_non_finite=False))
    assert fit_dynamics(program(tmp_path, "holes")).info["dropped_samples"] == 1


@pytest.mark.slow
def test_a_crash_at_one_state_costs_that_sample_alone(tmp_path):
    problem = program(tmp_path, "picky", t_final=0.5)
    with pytest.warns(nirom.NiromWarning, match="(?s)samples were dropped.*negative concentration"):
        rom = fit_dynamics(problem)
    assert 0 < rom.info["dropped_samples"] < rom.info["samples"] / 5
    assert worst_error(rom, problem, exact=exact) < 1e-3


@pytest.mark.slow
def test_a_time_limit_in_one_corner_costs_that_run_alone(tmp_path):
    with pytest.warns(nirom.NiromWarning, match="(?s)failed at k = 2.*time_limit of 2 s"):
        rom = fit_dynamics(program(tmp_path, "corner", time_limit=2))
    with pytest.warns(nirom.NiromWarning, match="failed nearby"):
        assert rom.predict([[1.2], [1.999]]).trusted.values.tolist() == [True, False]


def test_the_config_has_the_twins_of_the_keywords(tmp_path):
    spec = {"command": [sys.executable, str(DATA / "solver.py"), "late"], "t_initial": "10", "t_final": "11"}
    spec |= {"parameters": {"k": ["1", "4", "integer"]}, "breaks": ["10.5"]}
    problem = build(checked({"problems": {"a": spec}})["problems"]["a"], tmp_path)
    assert problem.box.whole.all() and problem.breaks == [10.5]
    run = fit_dynamics(problem).predict([3], [10, 10.25, 11])
    np.testing.assert_allclose(run.state, exact([3], [0, 0.25, 1]), atol=1e-3)


def test_no_shell_reads_the_command(tmp_path):
    nirom.simulate(program(tmp_path, "none", f"; touch {tmp_path}/a", f"$(touch {tmp_path}/b)"), [1])
    assert [path.name for path in tmp_path.iterdir()] == ["calls"]
    with pytest.raises(nirom.NiromError, match="could not be started"):
        program(tmp_path, command=["no-such-solver"])


def test_a_program_that_only_makes_whole_runs(tmp_path):
    problem = program(tmp_path, "none", provides="solve", outputs={"last": -1})
    rom = nirom.fit(problem)
    asked = [folder.name.split("-")[0] for folder in (tmp_path / "calls").glob("*-*")]
    assert asked == ["solve"] * rom.info["full_runs"]
    assert worst_error(rom, problem, exact=exact) < 1e-3
