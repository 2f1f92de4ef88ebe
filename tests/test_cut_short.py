"""A fit that runs out of time, or is interrupted. On the clock here, a run takes a second."""

import logging
import time
from types import SimpleNamespace

import pytest
from closed_forms import cooling, grid, runs_only, stored, true_error
from support import quiet_fit, rod

import nirom
from nirom.fitting import api, course
from nirom.fom import orders


@pytest.fixture
def clock(monkeypatch):
    own = SimpleNamespace(now=0.0, perf_counter=lambda: own.now)
    for module in (api, course, orders):
        monkeypatch.setattr(module, "time", own)
    return own


def slow(clock, solve=cooling, interrupts=()):
    def run(mu, times):
        clock.now += 1
        if clock.now in interrupts:
            raise KeyboardInterrupt
        return solve(mu, times)

    return run


@pytest.mark.parametrize("seconds", [10, 20, 30])
def test_the_time_is_kept_and_the_error_is_true(clock, seconds):
    with pytest.warns(nirom.NiromWarning, match="max_seconds ran out"):
        rom = nirom.fit(runs_only(slow(clock)), 1e-9, method="interpolation", max_seconds=seconds)
    assert 0.8 * seconds <= clock.now <= 1.2 * seconds and rom.info["limit"] == "time"
    assert rom.info["validation_runs"] >= 3 and true_error(rom) < min(3 * rom.validation_error, 1e-2)


def test_ample_time_changes_nothing(clock):
    assert (
        nirom.fit(runs_only(slow(clock)), max_seconds=1000).validation_error
        == nirom.fit(runs_only()).validation_error
    )


@pytest.mark.parametrize("method", ["auto", "dynamics"])
def test_with_a_velocity_the_samples_count_too(clock, method):
    def velocity(x, t, mu):
        clock.now += 0.01
        return plain.velocity(x, t, mu)

    plain = rod()
    problem = rod(
        velocity=velocity, solve=slow(clock, lambda mu, t: nirom.simulate(plain, mu, times=t).state.values)
    )
    rom = quiet_fit(problem, 1e-8, method=method, max_seconds=40)
    assert clock.now <= 48 and rom.info["limit"] == "time" and method in ("auto", rom.info["method"])
    assert true_error(rom, problem.solve) < 3 * rom.validation_error < 0.1


@pytest.mark.parametrize(
    ("interrupts", "checks", "kind"), [([7], 5, "validation"), ([12, 13], 0, "estimated")]
)
def test_ctrl_c_gives_the_best_so_far_and_a_second_skips_its_test(clock, interrupts, checks, kind):
    with pytest.warns(nirom.NiromWarning, match=f"the {kind} error.*was interrupted"):
        rom = nirom.fit(runs_only(slow(clock, interrupts=interrupts)), 1e-7)
    assert rom.info["validation_runs"] == checks and true_error(rom) < 3 * rom.validation_error
    with pytest.warns(nirom.NiromWarning, match="not trusted"):
        assert not rom.predict([0.02, 0.5]).trusted


def test_ctrl_c_before_there_is_anything_to_give(clock):
    with pytest.raises(KeyboardInterrupt):
        nirom.fit(runs_only(slow(clock, interrupts=[2])))


def test_stored_runs_give_their_first_model(monkeypatch):
    monkeypatch.setattr(api, "time", SimpleNamespace(perf_counter=lambda: time.perf_counter() - 100))
    with pytest.warns(nirom.NiromWarning, match="estimated error.*max_seconds"):
        rom = nirom.fit(snapshots=stored(grid((4, 4))), max_seconds=1)
    assert true_error(rom) < 1e-3


def test_it_tells_early_what_it_expects_and_shows_its_best_error(clock, caplog, capsys):
    with caplog.at_level(logging.INFO, "nirom"):
        rom = nirom.fit(runs_only(slow(clock)), 1e-5, progress=True)
    expected = int(caplog.messages[0].split()[1])
    assert "runs expected" in caplog.messages[0] and 0.5 < expected / rom.info["full_runs"] < 2
    assert "best error " in capsys.readouterr().err


def test_it_says_so_even_where_no_tolerance_is_stated(clock):
    with pytest.warns(nirom.NiromWarning, match="cut short, as it was interrupted"):
        rom = nirom.fit(runs_only(slow(clock, interrupts=[7])), modes=3)
    assert true_error(rom) < 3 * rom.validation_error
