"""A fit that runs out of time, or is interrupted. On the clock here, a run takes a second."""

import logging
import time
from types import SimpleNamespace

import pytest
from closed_forms import cooling, grid, runs_only, stored, true_error
from support import assert_same_model, decay, quiet_fit, rod, with_policy, worst_error

import nirom
from nirom.fitting import api, progress, result, validation
from nirom.fom import orders
from nirom.fom.dispatch import Dispatch
from nirom.policy import REGRESSION, SEARCH
from nirom.reductors.interpolation.reductor import Interpolation
from nirom.surrogate import contents_of


@pytest.fixture
def clock(monkeypatch):
    own = SimpleNamespace(now=0.0, perf_counter=lambda: own.now)
    for module in (api, progress, orders):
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


@pytest.mark.parametrize("interrupt", [7, 12])
def test_ctrl_c_makes_no_more_runs_and_gives_the_best_so_far(clock, interrupt):
    with pytest.warns(nirom.NiromWarning, match="the validation error.*was interrupted"):
        rom = nirom.fit(runs_only(slow(clock, interrupts=[interrupt])), 1e-7, method="interpolation")
    assert clock.now == interrupt and rom.info["validation_kind"] == "cross-validated"
    assert true_error(rom) < 3 * rom.validation_error
    with pytest.warns(nirom.NiromWarning, match="not trusted"):
        assert not rom.predict([0.02, 0.5]).trusted


def test_ctrl_c_at_the_last_run_but_one_ends_the_fit_there(clock):
    last = nirom.fit(runs_only(), 1e-5, method="interpolation").info["full_runs"]
    rom = nirom.fit(runs_only(slow(clock, interrupts=[last - 1])), 1e-5, method="interpolation")
    assert clock.now == last - 1 and true_error(rom) < 1e-5
    # Too few runs were held out to vouch for the tolerance, so a model of all was cross-validated.
    assert rom.info["validation_kind"] == "cross-validated" and rom.validation_error < 1e-5


def interrupt_at(monkeypatch, owner, name, wanted=lambda *_: True):
    """Press Ctrl-C once, when that function is called."""
    own = getattr(owner, name)

    def interrupted(*arguments, **options):
        if wanted(*arguments):
            monkeypatch.setattr(owner, name, own)
            raise KeyboardInterrupt
        return own(*arguments, **options)

    monkeypatch.setattr(owner, name, interrupted)


def test_a_second_ctrl_c_skips_the_last_checks(clock, monkeypatch):
    interrupt_at(monkeypatch, validation, "_cross_validation")
    with pytest.warns(nirom.NiromWarning, match="the estimated error.*was interrupted"):
        rom = nirom.fit(runs_only(slow(clock, interrupts=[12])), 1e-7, method="interpolation")
    assert (rom.info["validation_kind"], rom.info["validation_runs"]) == ("estimated", 0)
    assert true_error(rom) < 3 * rom.validation_error


@pytest.mark.parametrize(
    "moment",
    [
        (progress.Progress, "record", lambda self, seen, *_: seen.passed),
        (result, "audit_of"),
        (Dispatch, "withdraw"),
    ],
    ids=["as it is accepted", "while it is finished", "while the workers end"],
)
def test_ctrl_c_after_a_model_has_passed_does_not_lose_it(moment, monkeypatch):
    expected = nirom.fit(runs_only(), 1e-2)
    interrupt_at(monkeypatch, *moment)
    assert_same_model(nirom.fit(runs_only(), 1e-2), expected)


@pytest.mark.slow
def test_ctrl_c_while_a_faster_model_is_sought_keeps_the_one_that_passed(monkeypatch):
    with_policy(monkeypatch, REGRESSION, few_parameters=0)
    with_policy(monkeypatch, SEARCH, dear=0, for_speed=5)
    interrupt_at(monkeypatch, Interpolation, "refine")
    problem = decay(parameters={"k": (0.2, 5)})
    rom = nirom.fit(problem, 1e-4)
    assert rom.info["method"] == "dynamics" and not rom.info["limit"] and worst_error(rom, problem) < 1e-4
    assert contents_of(rom).history[-1].measured["stopped"] == "interrupt"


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
    expected = int(caplog.messages[1].split()[1])
    assert "runs expected" in caplog.messages[1] and 0.5 < expected / rom.info["full_runs"] < 2
    assert "best error " in capsys.readouterr().err


def test_it_says_so_even_where_no_tolerance_is_stated(clock):
    with pytest.warns(nirom.NiromWarning, match="cut short, as it was interrupted"):
        rom = nirom.fit(runs_only(slow(clock, interrupts=[7])), modes=3)
    assert true_error(rom) < 3 * rom.validation_error
