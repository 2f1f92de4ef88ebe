"""Describing a steady problem, and running it."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import nirom
from nirom.errors import FailedCallError, InputError
from nirom.fom.calls import Findings
from nirom.fom.diagnosis import diagnose
from nirom.fom.orders import Order, fulfil
from nirom.fom.store import Store
from nirom.fom.workers import hired
from nirom.study import gallery

X, Y = np.linspace(0, 1, 11), np.linspace(0, 2, 5)
RANGES = {"k": (1.0, 2.0), "q": (1.0, 3.0)}


def rod(mu):
    """Return the solution of -k u'' = q with cold ends."""
    return mu[1] * X * (1 - X) / (2 * mu[0])


def steady(solve=rod, **more):
    return nirom.Problem(solve=solve, parameters=RANGES, steady=True, **more)


def order(*mu):
    return Order(np.array(mu), np.zeros(1), 0.0, None, Findings())


def test_a_run_has_its_probes_and_units_and_no_time():
    problem = steady(coordinates={"x": X}, outputs={"middle": {"at": {"x": 0.5}}}, units={"state": "K"})
    run = nirom.simulate(problem, {"k": 2.0, "q": 3.0})
    assert "time" not in run.dims and "time" not in run.variables
    assert run["state"].dims == ("x",) and run["state"].units == "K"
    assert run["middle"].dims == () and float(run["middle"]) == pytest.approx(3 / 16)
    assert problem.even_times(200).tolist() == [0.0] and repr(problem).endswith("steady=True)")
    assert replace(problem, outputs=None).steady


@pytest.mark.parametrize(
    ("solve", "shapes"),
    [
        (lambda mu: mu[0], {"state": (1,)}),
        (lambda mu: [mu[0], 2, 3], {"state": (3,)}),
        (lambda mu: mu[0] * np.ones((1, 4)), {"state": (1, 4)}),
        (lambda mu: mu[0] + np.outer(X, Y), {"state": (11, 5)}),
        (lambda mu: xr.DataArray(mu[0] + np.outer(X, Y), {"x": X, "y": Y}), {"state": (11, 5)}),
        (lambda mu: {"lift": mu[0], "u": np.outer(X, Y)}, {"lift": (), "u": (11, 5), "state": (56,)}),
    ],
)
def test_a_state_keeps_the_form_in_which_solve_gives_it(solve, shapes):
    run = nirom.simulate(steady(solve), [1.5, 2.0])
    assert {name: run[name].shape for name in shapes} == shapes
    assert run["state"].values.flat[0] == 1.5 and steady(solve).dof == run["state"].size


@pytest.mark.parametrize(
    "given",
    [
        {"t_final": 1.0},
        {"t_initial": 1.0},
        {"velocity": lambda x, t, mu: x},
        {"step": lambda x, t, dt, mu: x},
        {"steps": 10},
        {"jacobian": lambda x, t, mu: x},
        {"breaks": [0.5]},
        {"inputs": {"u": (0, 1)}},
        {"initial_state": X},
    ],
    ids=lambda given: next(iter(given)),
)
def test_what_needs_time_is_refused(given):
    with pytest.raises(InputError, match=f"steady problem takes no {next(iter(given))}"):
        steady(**given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"solve": rod}, "t_final.*steady=True"),
        ({"solve": rod, "t_final": 1.0}, r"solve\(mu, times\).*steady=True"),
        ({"solve": lambda mu, times: 0, "steady": True}, r"solve\(mu\).*t_final"),
        ({"steady": True}, r"needs solve=solve\(mu\)"),
        ({"solve": rod, "steady": "no"}, "True or False"),
        ({"solve": rod, "steady": True, "parameters": None}, "parameters"),
    ],
)
def test_a_mistaken_description_names_the_remedy(given, message):
    with pytest.raises(InputError, match=message):
        nirom.Problem(**{"parameters": RANGES, **given})


@pytest.mark.parametrize("given", [{"times": [0]}, {"steps": 4}, {"integrator": "rk4"}, {"inputs": {"u": 1}}])
def test_simulate_refuses_what_needs_time(given):
    with pytest.raises(InputError, match=f"steady.*Leave out {next(iter(given))}"):
        nirom.simulate(steady(), [1.0, 1.0], **given)


@pytest.mark.parametrize("bad", [np.nan, None, X + np.inf, np.ma.masked_all(11), {"u": X, "lift": np.nan}])
def test_a_failed_first_run_settles_nothing(bad):
    problem = steady(lambda mu: bad if mu[0] == 1 else rod(mu))
    failure = fulfil(problem, order(1.0, 1.0)).failure
    assert isinstance(failure, FailedCallError) and "k = 1" in str(failure) and "time" not in str(failure)
    np.testing.assert_array_equal(fulfil(problem, order(2.0, 1.0)).states, [rod([2.0, 1.0])])


@pytest.mark.parametrize("form", [np.asarray, np.ma.masked_invalid])
def test_masked_cells_are_left_out_of_a_mean(form):
    land = np.outer(X, Y) > 1
    problem = steady(lambda mu: {"h": form(np.where(land, np.nan, mu[0]))}, outputs={"level": {"mean": "h"}})
    for k in (1.0, 2.0):
        run = nirom.simulate(problem, [k, 1.0])
        np.testing.assert_array_equal(np.isnan(run["h"]), land)
        assert float(run["level"]) == pytest.approx(k)


def test_nan_where_an_earlier_run_had_a_value_is_a_failure_and_no_mask():
    problem = steady(lambda mu: np.where(np.outer(X, Y) > mu[0], np.nan, 1.0))
    assert not fulfil(problem, order(2.0, 1.0)).failure
    assert "NaN" in str(fulfil(problem, order(1.0, 1.0)).failure) and problem.mask.absent is None


def test_the_diagnosis_finds_a_solver_that_does_not_repeat_itself():
    noise = np.random.default_rng(0)
    assert [finding.passed for finding in diagnose(steady())] == [True, True]
    assert [finding.passed for finding in diagnose(steady(lambda mu: noise.random(3)))] == [True, False]


def test_a_store_keeps_steady_runs_apart_from_transient_ones(tmp_path):
    (store := Store(tmp_path, steady(), "fit")).open(1e-6, None)
    store.keep(order(1.0, 2.0), fulfil(steady(), order(1.0, 2.0)))
    np.testing.assert_array_equal(store.find(order(1.0, 2.0)).states, [rod([1.0, 2.0])])
    transient = nirom.Problem(solve=lambda mu, t: np.outer(t, rod(mu)), parameters=RANGES, t_final=1.0)
    for other in (transient, steady(lambda mu: 2 * rod(mu))):
        with pytest.raises(InputError, match="of another problem"):
            Store(tmp_path, other, "fit").open(1e-6, None)


@pytest.mark.slow
def test_a_worker_makes_a_steady_run():
    with hired(steady(lambda mu: {"u": mu[0] * np.ones(3)}), 2, None) as workers:
        delivery = workers.submit(fulfil, order(1.5, 2.0)).result()
    assert delivery.states.tolist() == [[1.5] * 3] and delivery.packing.named


def test_bratu_without_wind_has_the_published_peak():
    """At a heat of 6 the lower solution peaks at 0.7971 (Mohsen, 2014)."""
    run = nirom.simulate(gallery.bratu(), [6.0, 0.0, 0.0])
    assert float(run["middle"]) == pytest.approx(0.7971, rel=2e-3)
    blown = nirom.simulate(gallery.bratu(), [6.0, 10.0, 0.0])["state"]
    assert blown.max("y").idxmax() > 0.6 and blown.max("x").idxmax() == pytest.approx(0.5)


def test_a_small_hole_triples_the_stress_as_kirsch_found():
    run = nirom.simulate(gallery.plate(64, 48), [10.0, 50.0, 1e5])
    assert float(run["notch"]) == float(run["von_mises"].max()) == pytest.approx(3 * 50, rel=0.04)
    assert float(run["displacement"].max()) == pytest.approx(100 * 50 / 1e5, rel=0.06)


def test_equal_blocks_have_the_peak_of_poissons_equation():
    assert float(nirom.simulate(gallery.blocks(), [0.5] * 6)["middle"]) == pytest.approx(
        0.07367 / 0.5, rel=1e-3
    )
    state = nirom.simulate(gallery.blocks(), [0.1, 1, 1, 1, 1, 1])["state"]
    assert state.max("y").idxmax() < 1 / 3 and state.max("x").idxmax() < 1 / 2
