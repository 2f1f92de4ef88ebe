"""Every kind of surrogate keeps every public member, through saving, loading and export."""

import copy

import exported
import fmpy
import numpy as np
import pytest
import xarray as xr
from closed_forms import FRONT, cooling, front, grid, ignition, runs_only, stored
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline
from support import decay, error_of

import nirom
from nirom.surrogate import contents_of

FIRST = {"outputs": {"first": 0}}


def late(solve):
    return lambda mu, times: solve(mu, times - 5)


def decaying(mu, times):
    return np.exp(-mu[0] * np.outer(times, [1, 2, 5]))


def kinked(mu, times):
    return np.column_stack([1 + np.abs(times - mu[0]), np.cos(times)])


KINDS = {
    "velocity": (decaying, lambda: nirom.fit(decay(**FIRST), method="dynamics")),
    "recipe": (decaying, lambda: nirom.fit(decay(**FIRST), modes=3, model="sindy")),
    "map": (
        decaying,
        lambda: nirom.fit(
            decay(velocity=None, step=lambda x, t, dt, mu: x * decaying(mu, [dt])[0], steps=200, **FIRST),
            method="dynamics",
        ),
    ),
    "plain": (
        late(cooling),
        lambda: nirom.fit(
            runs_only(late(cooling), t_final=6, t_initial=5, **FIRST), 1e-5, method="interpolation"
        ),
    ),
    "logarithmic": (
        cooling,
        lambda: nirom.fit(runs_only(parameters={"k": (1e-4, 0.1), "third": (1, 1)}, **FIRST)),
    ),
    "aligned": (ignition, lambda: nirom.fit(runs_only(ignition, {"heat": (0, 1)}, **FIRST))),
    "kinked": (
        kinked,
        lambda: nirom.fit(runs_only(kinked, {"on": (0.2, 0.8)}, breaks=lambda mu: mu, **FIRST)),
    ),
    "stored": (
        cooling,
        lambda: nirom.fit(snapshots=stored([mu for mu in grid((8, 8)) if mu @ [25, 1] < 1.7]), **FIRST),
    ),
    "windowed": (front, lambda: nirom.fit(runs_only(front, FRONT, **FIRST))),
    "inferred": (cooling, lambda: nirom.fit(runs_only(**FIRST), method="dynamics")),
}


def cases(names):
    slow = ("aligned", "stored", "windowed")  # to fit
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in slow)) for name in names]


@pytest.fixture(scope="module", params=cases(KINDS))
def kind(request, tmp_path_factory):
    """The closed form, the surrogate as it was fitted and as it is loaded, and some parameters."""
    exact, make = KINDS[request.param]
    rom, path = make(), tmp_path_factory.mktemp("kind") / "rom.nc"
    rom.save(path)
    lower, upper = np.transpose(list(rom.parameters.values()))
    return exact, rom, nirom.load(path), lower + np.outer([0.23, 0.31, 0.47], upper - lower)


def test_a_loaded_or_copied_one_is_the_same(kind):
    _, rom, loaded, mus = kind
    for other in (loaded, copy.deepcopy(rom)):
        xr.testing.assert_identical(other.predict(mus), rom.predict(mus))
        assert repr(other) == repr(rom) and repr(other.info) == repr(rom.info)
    assert rom.outputs == ("first",) and rom.info["method"] in ("dynamics", "interpolation")
    assert 0 < rom.validation_error < 1e-3 and rom.info["break_even"] > 0


def test_predict_integrate_sweep_and_lift_agree_with_the_closed_form(kind):
    exact, _, rom, mus = kind
    runs = rom.predict(mus)
    times = runs.time.values
    assert runs.trusted.all() and not runs.diverged.any() and runs.reduced.shape == (3, 201, rom.modes)
    np.testing.assert_array_equal(times[[0, -1]], [rom.t_initial, rom.t_final])
    for mu, states in zip(mus, runs.state.values, strict=True):
        assert error_of(states, exact(mu, times), times) < 1e-3
        np.testing.assert_allclose(
            rom.lift(rom.integrate(dict(zip(rom.parameters, mu, strict=True)))), states, atol=1e-12
        )
    np.testing.assert_allclose(runs["first"], runs.state[..., 0], atol=1e-12)
    np.testing.assert_allclose(rom.sweep(mus)["first"][:, 0], runs["first"][:, -1], rtol=1e-3)
    many = np.repeat(mus, 100, axis=0)
    np.testing.assert_allclose(rom.integrate(many, threads=2)[::100], runs.reduced, atol=1e-12)


def test_integrators_and_the_velocity_give_the_same_path(kind):
    _, _, rom, (mu, *_) = kind
    if "map" in repr(rom):
        with pytest.raises(nirom.NiromError, match="map"):
            rom.velocity(np.zeros(rom.modes), 0, mu)
        return
    path, times = rom.integrate(mu), np.linspace(rom.t_initial, rom.t_final, 201)
    close = {"atol": 3e-3 * np.abs(path).max(), "rtol": 0}
    for integrator in ("rk4", "be_newton", "be_fixed_point"):
        np.testing.assert_allclose(rom.integrate(mu, integrator, 2000)[::10], path, **close)
    own = solve_ivp(
        lambda t, r: rom.velocity(r, t, mu), times[[0, -1]], path[0], t_eval=times, rtol=1e-7, max_step=0.005
    )
    np.testing.assert_allclose(own.y.T, path, **close)
    np.testing.assert_allclose(rom.velocity(path[:3], times[:3], mu)[2], rom.velocity(path[2], times[2], mu))


def test_what_was_not_trained_is_not_trusted_and_bad_input_is_refused(kind):
    _, _, rom, (mu, *_) = kind
    with pytest.warns(nirom.NiromWarning, match="pass the trained t_final"):
        assert not rom.predict(mu, [rom.t_final + 0.1]).trusted
    with pytest.warns(nirom.NiromWarning, match="leave the trained range"):
        assert not rom.predict([1.01 * upper for _, upper in rom.parameters.values()]).trusted
    backwards = np.array([rom.t_final, rom.t_initial])
    for call in (
        {"mu": mu * np.nan},
        {"mu": [*mu, 1]},
        {"mu": mu, "times": backwards},
        {"mu": mu, "integrator": "x"},
    ):
        with pytest.raises(nirom.NiromError):
            rom.integrate(**call)


@pytest.mark.filterwarnings("ignore::nirom.NiromWarning")
def test_the_exported_c(kind, tmp_path):
    _, _, rom, mus = kind
    library, mu = exported.build(rom, tmp_path, lifting=True), mus[1]
    times = rom.t_initial + np.linspace(0, 1.05, 37) ** 2
    status, path = exported.integrate(library, mu, times, rom.modes)
    digits = 1e-7 if rom.info["tolerance"] < 1e-4 else 1e-9  # a very flat kernel magnifies round-off
    close = {"atol": digits * np.abs(path).max(), "rtol": 0}
    np.testing.assert_allclose(path, rom.integrate(mu, times=times), **close)
    start, state = np.empty(rom.modes), np.empty(rom.lift(path).shape[1])
    library.rom_initial(mu.ctypes, start.ctypes)
    library.rom_lift(start.ctypes, state.ctypes)
    np.testing.assert_allclose(state, rom.lift(path[0]), atol=1e-9)
    if "map" not in repr(rom):
        rate = np.empty(rom.modes)
        library.rom_velocity(start.ctypes, np.ctypeslib.as_ctypes(times[9]), mu.ctypes, rate.ctypes)
        np.testing.assert_allclose(
            rate, rom.velocity(start, times[9], mu), atol=100 * digits * np.abs(rate).max()
        )
    lower, upper = np.transpose(list(rom.parameters.values()))
    points = lower + np.random.default_rng(0).uniform(-0.05, 1.05, (60, len(mu))) * (upper - lower)
    assert status == 0 and exported.trusted(library, points) == rom.sweep(points).trusted.values.tolist()


@pytest.mark.parametrize(
    "kind", cases(["plain", "logarithmic", "aligned", "kinked", "windowed"]), indirect=True
)
def test_a_compiled_interpolation_is_scipys_spline(kind):
    _, _, rom, mus = kind
    elapsed = np.sort(np.random.default_rng(0).random(300))
    model = contents_of(rom).dynamics.mapped(np.eye(rom.modes))
    for mu in mus:
        knots, controls = (
            model.edges(mu[None])[0, model.knots],
            model.amplitudes.evaluate(mu[None])[0] @ model.shapes,
        )
        path, windows = (
            rom.integrate(mu, times=rom.t_initial + elapsed),
            np.searchsorted(knots[model.cuts], elapsed),
        )
        for window in np.unique(windows):
            spline = BSpline(knots, controls[3 * window :][: len(knots) - 4], 3)
            own = windows == window
            np.testing.assert_allclose(path[own], spline(elapsed[own]), atol=1e-7 * np.abs(path).max())


def test_a_stepper_and_an_fmu_follow_the_whole_run(kind, tmp_path):
    _, _, rom, mus = kind
    rom.export(path := str(tmp_path / "rom.fmu"))
    start, dt = dict(zip(rom.parameters, mus[0], strict=True)), (rom.t_final - rom.t_initial) / 70
    run, stepper = fmpy.simulate_fmu(path, start_values=start, output_interval=dt), rom.stepper(mus[0])
    whole = rom.predict(mus[0], run["time"].clip(max=rom.t_final))
    stepped = [stepper.outputs["first"], *(stepper.advance(dt)["first"] for _ in range(70))]
    np.testing.assert_allclose([run["first"], stepped], [whole["first"]] * 2, atol=1e-6)
    np.testing.assert_allclose(stepper.state, whole.state[-1], atol=1e-6)
    assert validate_fmu(path) == [] and stepper.trusted
