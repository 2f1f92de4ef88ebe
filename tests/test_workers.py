"""Workers and executors: the same model, whoever makes the runs."""

import os
import threading
import time
from concurrent.futures import Future, InvalidStateError, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import suppress
from multiprocessing import get_context

import numpy as np
import psutil
import pytest
import yaml
from closed_forms import COOLING, cooling, ignition, runs_only
from support import assert_same_model, command, quiet_fit, rod

import nirom
from nirom.fom.workers import hired
from nirom.sources.opening import Resources, full_runs
from nirom.tolerances import Tolerances

pytestmark = pytest.mark.slow


def closure(log, awkward=lambda mu, states: states):
    """Its runs end out of order. Workers need not import this file for it."""

    def solve(mu, times):
        with open(log, "a") as file:  # noqa: PTH123
            print(os.getpid(), file=file)
        time.sleep(0.05 * (mu[0] < 1.5))
        return awkward(mu, np.exp(-mu[0] * np.outer(times, [1, 2, 3])) + np.sin(mu[1] * times)[:, None] + 2)

    return runs_only(solve, {"k": (1, 2), "w": (1, 4)})


def test_a_closure_in_three_processes_that_are_gone_afterwards(tmp_path):
    rom = nirom.fit(closure(tmp_path / "log"), 1e-4, workers=3)
    calls = list(map(int, (tmp_path / "log").read_text().split()))
    assert len(calls) == rom.info["full_runs"] and len(set(calls)) > 1 and os.getpid() not in calls
    assert not any(map(psutil.pid_exists, calls))
    assert_same_model(rom, nirom.fit(closure(tmp_path / "log"), 1e-4))


@pytest.mark.parametrize("kind", ["threads", "processes", "dask"])
def test_an_executor_of_the_users(kind, plain_children, tmp_path):
    if kind == "dask":
        from distributed import Client

        pool = Client(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=tmp_path,
        )
    else:
        pool = ThreadPoolExecutor(3) if kind == "threads" else ProcessPoolExecutor(2, get_context("spawn"))
    with pool:
        rom = nirom.fit(closure(tmp_path / "log"), executor=pool.get_executor() if kind == "dask" else pool)
        assert_same_model(nirom.fit(closure(tmp_path / "log"), executor=pool), rom)
    assert_same_model(rom, nirom.fit(closure(tmp_path / "log")))


def test_finer_times_do_not_depend_on_the_workers():
    problem = runs_only(ignition, {"heat": (0, 1)})
    with ThreadPoolExecutor(4) as pool:
        assert_same_model(nirom.fit(problem, 1e-2, executor=pool), nirom.fit(problem, 1e-2))


def test_samples_go_out_too(monkeypatch):
    monkeypatch.setattr("nirom.fom.sharing.WORTH_SECONDS", 0)
    threads, plain = set(), rod(solve=lambda mu, t: nirom.simulate(rod(), mu, times=t).state.values)

    def velocity(x, t, mu):
        threads.add(threading.get_ident())
        return plain.velocity(x, t, mu)

    with ThreadPoolExecutor(2) as pool:
        rom = nirom.fit(rod(velocity=velocity, solve=plain.solve), 1e-2, method="dynamics", executor=pool)
    assert threads - {threading.get_ident()}
    assert_same_model(rom, nirom.fit(plain, 1e-2, method="dynamics"))


def test_a_crash_costs_one_run_and_what_workers_find_comes_back(tmp_path):
    def awkward(mu, states):
        if mu.tolist() == [2, 4]:
            os._exit(3)
        return np.ma.array(states, np.float32, mask=np.tile([False, True, False], (len(states), 1)))

    with pytest.warns(nirom.NiromWarning) as caught:
        rom = nirom.fit(closure(tmp_path / "log", awkward), 1e-2, workers=2)
    assert ["float32" in str(warning.message) for warning in caught] == [True, False]
    assert [failure["mu"] for failure in rom.info["failures"]] == [{"k": 2, "w": 4}]
    assert np.isnan(rom.predict([1.2, 2]).state[0]).values.tolist() == [False, True, False]


def test_a_mistake_in_the_code_and_what_cannot_be_sent():
    with pytest.raises(nirom.NiromError, match="raised ZeroDivisionError"):
        nirom.fit(runs_only(lambda mu, t: 1 / 0), workers=2)
    lock = threading.Lock()
    with pytest.raises(nirom.NiromError, match="cannot be sent to another process.*lock"):
        nirom.fit(runs_only(lambda mu, t: lock and cooling(mu, t)), workers=2)
    with ThreadPoolExecutor(1) as closed:
        pass
    with pytest.raises(nirom.NiromError, match="A worker failed.*shutdown"):
        quiet_fit(runs_only(), executor=closed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"executor": 4}, "must be a concurrent.futures.Executor"),
        ({"executor": ThreadPoolExecutor(), "workers": 2}, "either"),
        ({"store": True}, "name of a folder"),
        ({"store": __file__}, "is a file"),
        ({"max_seconds": 0}, "above zero"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(nirom.NiromError, match=message):
        nirom.fit(runs_only(cooling, COOLING), **options)


def test_the_command_line_builds_in_each_worker_what_cannot_be_pickled(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import threading, numpy, nirom\n"
        "def make():\n"
        "    lock = threading.Lock()\n"
        "    solve = lambda mu, t: lock and numpy.exp(-mu[0] * numpy.outer(t, [1, 2]))\n"
        "    return nirom.Problem(solve=solve, parameters={'k': (1, 2)}, t_final=1)\n"
    )
    config = {
        "fit": {"workers": 2, "store": "kept", "max_seconds": 500},
        "problems": {"a": {"factory": "mine.py:make"}},
    }
    (tmp_path / "nirom.yaml").write_text(yaml.safe_dump(config))
    (tmp_path / "elsewhere").mkdir()
    command("fit", "../nirom.yaml", cwd=tmp_path / "elsewhere")
    assert nirom.load(tmp_path / "elsewhere/rom.nc").info["full_runs"] == len(
        list(tmp_path.glob("kept/*.nc"))
    )


def test_submitit_makes_the_runs(tmp_path):
    import submitit

    executor = submitit.AutoExecutor(tmp_path / "jobs", cluster="local")
    executor.update_parameters(timeout_min=10)
    problem = nirom.Problem(solve=lambda mu: mu[0] * np.arange(1.0, 4), parameters={"k": (1, 2)}, steady=True)
    assert_same_model(quiet_fit(problem, executor=executor, max_runs=4), quiet_fit(problem, max_runs=4))


class Silent(ThreadPoolExecutor):
    """As in Dask, its futures never say that they are running, and can be cancelled until they end."""

    def submit(self, *arguments):
        outer = Future()

        def end(inner):
            with suppress(InvalidStateError):
                outer.set_result(inner.result())

        super().submit(*arguments).add_done_callback(end)
        return outer


def test_withdrawing_loses_no_run_that_has_begun_or_ended(tmp_path):
    problem, gate = (
        closure(tmp_path / "log", lambda mu, states: gate.wait(60 * (mu[0] > 1.5)) * 0 + states),
        threading.Event(),
    )
    with (
        Silent(2) as pool,
        full_runs(
            problem, Tolerances.checked(1e-3, None), 9, Resources(1, pool, tmp_path / "store"), "", 0
        ) as full,
    ):
        orders = [full._new_order(np.array([k, 2]), np.linspace(0, 1, 9)) for k in (1.2, 1.8)]
        full.dispatch.order(orders)
        wait(list(full.dispatch._running)[:1])
        full.dispatch.withdraw()
        assert full.dispatch.store.has(orders[0])
        gate.set()
        assert full.dispatch.collect(orders[1]).failure is None
    assert len((tmp_path / "log").read_text().split()) == 2


def test_our_own_workers_stop_cleanly_with_cancelled_calls_in_their_queue(tmp_path, monkeypatch):
    died = []
    monkeypatch.setattr(threading, "excepthook", died.append)
    with hired(closure(tmp_path / "log"), 2, None) as workers:
        sent = [workers.submit(lambda problem: time.sleep(60)) for _ in range(30)]
        assert sum(own.cancel() for own in sent) > 10
    assert not died and all(own.done() for own in sent)
