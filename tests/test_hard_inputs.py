"""Inputs that trip tools of this kind. Those about files are in test_storage and test_snapshots."""

import numpy as np
import pytest
from scipy import sparse
from support import decay, fit_dynamics, laplacian, quiet_fit, worst_error

import nirom
from nirom.surrogate import contents_of

X = np.linspace(0, 1, 32)[1:-1]


def test_blow_up_names_the_parameter_and_the_time():
    with pytest.raises(nirom.DivergenceError, match="diverged at t = .* for k = ") as caught:
        fit_dynamics(decay([1], velocity=lambda x, t, mu: mu[0] * x**2, t_final=2))
    assert caught.value.time == pytest.approx(1 / caught.value.parameters["k"], rel=1e-4)


def test_stiff_cubic():
    problem = decay([1], velocity=lambda x, t, mu: -1e6 * mu[0] * x**3)
    assert (
        worst_error(
            fit_dynamics(problem), problem, exact=lambda mu, t: (1 + 2e6 * mu[0] * t[:, None]) ** -0.5
        )
        < 1e-3
    )


@pytest.mark.parametrize("options", [{"tolerance": 1e-6}, {"modes": 1, "model": "sindy"}])
@pytest.mark.parametrize(("time", "size"), [(1, 1), (1e6, 1), (1e-9, 1e-12), (1, 1e12)])
def test_no_threshold_depends_on_units(options, time, size):
    problem = decay([1 / time], t_final=time, initial_state=[size])
    rom = fit_dynamics(problem, **options)
    assert worst_error(rom, problem, exact=lambda mu, t: size * np.exp(-mu[0] * t[:, None] / time)) < 1e-6


@pytest.mark.slow
def test_fields_of_very_different_sizes():
    def velocity(x, t, mu):
        big, small = x[:30], x[30:]
        return np.concatenate(
            [0.05 * mu[0] * laplacian(big), 0.01 * laplacian(small) + 1e-5 * big - small**2]
        )

    start = np.concatenate([1e5 * np.sin(np.pi * X) ** 3, np.sin(3 * np.pi * X) ** 2])
    problem = decay(
        velocity=velocity, initial_state=start, fields={"big": slice(0, 30), "small": slice(30, 60)}
    )
    assert worst_error(fit_dynamics(problem, 1e-4), problem) < 1e-4


@pytest.mark.parametrize("model", ["auto", "sindy"])
def test_rank_one_snapshots_give_one_mode(model):
    with pytest.warns(nirom.NiromWarning, match="rank 1.*1 of the 5 modes"):
        rom = fit_dynamics(decay(np.ones(30), initial_state=1 + X), modes=5, model=model)
    assert rom.modes == 1
    assert rom.validation_error < 1e-5


@pytest.mark.parametrize("model", ["auto", "sindy"])
def test_more_modes_than_unknowns_or_snapshots(model):
    with pytest.raises(nirom.NiromError, match="5 modes.*3 unknowns"):
        fit_dynamics(decay(), modes=5, model=model)
    problem = decay(np.arange(1, 31))
    few = [nirom.simulate(problem, [1], steps=3)]
    with pytest.raises(nirom.NiromError, match="10 modes.*4 snapshots"):
        fit_dynamics(problem, modes=10, model=model, snapshots=few, max_runs=1)


@pytest.mark.parametrize("model", ["auto", "sindy"])
def test_the_basis_is_orthonormal_in_an_ill_conditioned_mass(model):
    sizes = sparse.diags_array(np.geomspace(1, 1e-6, 30))
    mass = sizes @ sparse.diags_array([1.0, 2.01, 1.0], offsets=[-1, 0, 1], shape=(30, 30)) @ sizes
    problem = decay(
        velocity=lambda x, t, mu: mass @ (-mu[0] * (1 + 9 * X) * x), initial_state=np.ones(30), mass=mass
    )
    vectors = contents_of(quiet_fit(problem, modes=6, model=model, samples=300)).vectors
    assert np.linalg.cond(mass.toarray()) > 1e12
    np.testing.assert_allclose(vectors.T @ (mass @ vectors), np.eye(6), atol=1e-10)


@pytest.mark.parametrize("way", ["search", "recipe", "step"])
def test_a_forcing_is_never_evaluated_outside_its_interval(way):
    seen = []

    def velocity(x, t, mu):
        seen.append(t)
        return np.sin(t) - mu[0] * x

    def step(x, t, dt, mu):
        return x + dt / 2 * (velocity(x, t, mu) + velocity(x + dt * velocity(x, t, mu), t + dt, mu))

    problem = decay(
        [1], t_final=0.7, **({"velocity": None, "step": step} if way == "step" else {"velocity": velocity})
    )
    fit_dynamics(problem, **({"modes": 1, "model": "sindy"} if way == "recipe" else {}))
    for integrator in () if way == "step" else ("rk4", "be_newton"):
        nirom.simulate(problem, [1], integrator, 333)
    assert min(seen) == 0 and 0.699 < max(seen) <= 0.7


def test_polynomial_svr_on_a_column_near_1e5():
    problem = decay([1], velocity=lambda x, t, mu: -(mu[0] - 1e5) * x, parameters={"p": (1e5 + 1, 1e5 + 2)})
    assert quiet_fit(problem, modes=1, model="svr3", samples=200).validation_error < 1e-2


@pytest.mark.parametrize("model", ["svr2", "svr_rbf"])
def test_every_target_inside_the_tube_gives_a_constant_model(model, tmp_path):
    fit_dynamics(decay(), modes=2, model=model, samples=100, settings={"epsilon": 100.0}).save(
        tmp_path / "rom.nc"
    )
    rom = nirom.load(tmp_path / "rom.nc")
    rate = rom.velocity([0, 0], 0, [1])
    np.testing.assert_array_equal(rom.velocity([0.3, -0.1], 0, [2]), rate)
    np.testing.assert_allclose(rom.integrate([1.5], "be_newton", 10)[-1], rate)


def test_samples_where_the_velocity_is_nan_are_dropped_and_counted():
    problem = decay([1, 6], velocity=lambda x, t, mu: -mu[0] * np.array([1, 6]) * np.sqrt(x) ** 2)
    with pytest.warns(nirom.NiromWarning, match=r"\d+ of \d+ samples were dropped"):
        rom = fit_dynamics(problem, modes=2, model="sindy", samples=400)
    assert 10 < rom.info["dropped_samples"] < 390
    assert rom.validation_error < 1e-5


def test_too_few_finite_samples_are_an_error():
    problem = decay(
        velocity=lambda x, t, mu: x * np.nan, solve=lambda mu, t: np.exp(-mu[0] * np.outer(t, [1, 2, 5]))
    )
    with pytest.raises(nirom.NiromError, match=r"NaN or infinity at \d+ of \d+"):
        fit_dynamics(problem)


@pytest.mark.slow
def test_wrong_shape_list_and_float32():
    with pytest.raises(nirom.NiromError, match=r"shape \(3, 1\).*expected \(3,\)"):
        fit_dynamics(decay(velocity=lambda x, t, mu: x[:, None]))
    assert fit_dynamics(decay(velocity=lambda x, t, mu: list(-mu[0] * x))).validation_error < 1e-3
    with pytest.warns(nirom.NiromWarning, match="float32.*limits the relative accuracy to about 1e-05"):
        assert (
            fit_dynamics(decay(velocity=lambda *a: decay().velocity(*a).astype(np.float32))).validation_error
            < 1e-3
        )


def test_an_exception_in_the_simulator_names_the_parameters():
    with pytest.raises(nirom.NiromError, match="velocity raised KeyError for k = 1"):
        fit_dynamics(decay(velocity=lambda x, t, mu: {}["mesh"]))
