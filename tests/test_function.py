"""`rom.function`: its values against `sweep`, and its Jacobians against differences and closed forms."""

import pickle
import shutil
import warnings
from dataclasses import replace

import exported
import numpy as np
import pytest
import xarray as xr
from driven import exact_surrogate, held, named
from support import DATA, by_hand, decay, quiet_fit

import nirom
from nirom.models.forms import Kernel, Operator, Polynomial
from nirom.models.radial import Ridges
from nirom.models.tableaus import SDIRK, SDIRK_DIAGONAL
from nirom.surrogate import contents_of

X = np.linspace(0, 1, 30)
RANGES = {"a": (1.0, 3.0), "b": (0.5, 2.0), "load": (-1.0, 2.0)}
OUTPUTS = {"end": 29, "top": {"max": "state"}, "low": {"min": "state"}}


def steady():
    def solve(mu):
        return mu[2] * np.sin(mu[0] * 2 * X + 0.3) * np.exp(-mu[1] * X)

    return quiet_fit(nirom.Problem(solve=solve, parameters=RANGES, steady=True, outputs=OUTPUTS), 1e-2)


def ridged():
    """A steady interpolation that is given a ridge by hand."""
    contents = contents_of(nirom.load(DATA / "format_4_interpolation.nc"))
    own, size = contents.dynamics.response, contents.box.size
    exponents = np.vstack([np.eye(size, dtype=int), 2 * np.eye(1, size, dtype=int)])
    ridges = Ridges(
        own.powers, own.floors, own.shift, own.gain, exponents, np.linspace(-1, 2, size + 1)[:, None]
    )
    wide = own.widened(size + 1)
    response = replace(wide, gain=np.append(own.gain, 0.3), ridges=ridges)
    return nirom.Surrogate(replace(contents, dynamics=replace(contents.dynamics, response=response)))


def transient(sharpness):
    def solve(mu, times):
        return (1 + mu[1] * X) * (
            2 + np.tanh(sharpness * (times[:, None] - mu[0] / 4 - X / 20)) - times[:, None]
        )

    outputs = OUTPUTS | {"ever": {"max": "state", "over": "time"}}
    problem = nirom.Problem(solve=solve, parameters={"a": (1, 3), "b": (0.5, 2)}, t_final=1, outputs=outputs)
    return quiet_fit(problem, 1e-2, method="interpolation")


def stepped():
    problem = decay(
        velocity=None,
        step=lambda x, t, dt, mu: x * np.exp(-mu[0] * dt * np.array([1, 2, 5])),
        steps=50,
        outputs={"one": 1},
    )
    return quiet_fit(problem, 1e-2, method="dynamics")


def switched():
    problem = decay(
        velocity=lambda x, t, mu: (t >= mu[1]) - mu[0] * x * np.array([1, 2, 5]),
        parameters={"k": (1, 2), "on": (0.3, 0.5)},
        breaks=lambda mu: mu[1:],
        outputs={"one": 1},
    )
    return quiet_fit(problem, 1e-2, method="dynamics")


def with_kernels(map_steps=0, readout=False):
    """Dynamics with drawn kernels in the velocity and in the start, and a logarithmic parameter."""
    rng, contents = np.random.default_rng(0), contents_of(exact_surrogate(map_steps=map_steps))
    model = contents.dynamics

    def drawn(form, count):
        inputs, outputs = form.shape
        widths = rng.uniform(0.2, 0.6, (2, inputs))[rng.integers(2, size=count)]
        kernels = Kernel(form, rng.normal(size=(count, inputs)), widths, rng.normal(size=(count, outputs)))
        return Operator(kernels, np.zeros(inputs), np.ones(inputs))

    form = model.velocity.form
    model = replace(
        model,
        velocity=drawn(replace(form, exponents=np.pad(form.exponents, ((0, 0), (0, 2)))), 50),
        initial=drawn(Polynomial.constant(3, np.zeros(3)), 5),
        encoding=replace(model.encoding, floors=np.full(1, 0.1)),
        readout=drawn(Polynomial.constant(8, np.zeros(2)), 9) if readout else None,
    )
    size = model.modes
    return nirom.Surrogate(
        replace(contents, dynamics=model, vectors=np.eye(3, size), output_matrix=np.ones((1, size)))
    )


MODELS = {
    "steady": steady,
    "equation": lambda: nirom.load(DATA / "format_4_equation.nc"),
    "pieces": lambda: nirom.load(DATA / "format_4_error_bars.nc"),
    "shape": lambda: nirom.load(DATA / "format_4_shape.nc"),
    "ridge": ridged,
    "plain": lambda: transient(0.5),
    "warped": lambda: transient(40),
    "dynamics": lambda: by_hand({(1, 0, 1): [-1, 0], (2, 0, 0): [0, 1], (0, 1, 1): [0.5, -2]}, [1, 0.5]),
    "map": stepped,
    "switch": switched,
    "driven": exact_surrogate,
    "affine": lambda: exact_surrogate(affine=True),
    "stiff": lambda: by_hand({(1, 0, 1): [-3, 0], (2, 0, 1): [0, 1e6], (0, 1, 0): [0.5, -1e6]}, [1, 0.5]),
    "kernels": with_kernels,
    "readout": lambda: with_kernels(readout=True),
    "driven map": lambda: with_kernels(map_steps=40),
}
SLOW = ("steady", "ridge", "plain", "warped", "map", "switch")


@pytest.mark.parametrize(
    "kind", [pytest.param(own, marks=[pytest.mark.slow] * (own in SLOW)) for own in MODELS]
)
def test_values_are_those_of_sweep_and_jacobians_those_of_differences(kind, tmp_path):
    rom = MODELS[kind]()
    box, times = contents_of(rom).box, None if rom.steady else rom.t_final * np.array([0, 0.33, 0.71, 1])
    signals = np.array([[[0, 0.21], [1, 4]], [[0, 1], [-1, 1]]])
    inputs = named([held(*signals[0]), tuple(signals[1])]) if rom.inputs else None
    f = pickle.loads(pickle.dumps(rom.function(times=times, inputs=inputs)))
    mus = box.from_unit(np.random.default_rng(0).uniform(0.1, 0.45, (3, box.axes)))
    with warnings.catch_warnings(action="ignore"):
        runs = rom.sweep(mus, times, inputs=inputs)
    swept = np.stack(
        [own.transpose("run", ...) for own in xr.broadcast(*(runs[name] for name in rom.outputs))], -1
    )
    np.testing.assert_allclose(
        f(mus), swept, rtol=1e-3 if rom.info["method"] == "dynamics" else 1e-7, atol=1e-7
    )
    np.testing.assert_allclose(f(list(mus[1])), f(mus)[1], rtol=1e-7)
    some = rom.function(rom.outputs[:3], times, inputs=inputs)  # without any extreme over time
    np.testing.assert_allclose(some(mus[1]), f(mus[1])[..., :3], rtol=1e-7, atol=1e-12)
    for mu, jacobian in zip(mus, f.jacobian(mus), strict=True):
        for k in np.flatnonzero(box.free & ~box.whole):
            step = 2e-4 * (box.upper - box.lower) * np.eye(box.size)[k]
            slope = (8 * (f(mu + step) - f(mu - step)) - f(mu + 2 * step) + f(mu - 2 * step)) / (12 * step[k])
            np.testing.assert_allclose(jacobian[..., k], slope, atol=1e-5 * np.abs(slope).max() + 1e-9)
    for integrator in (
        ["auto", *["rk4"] * (kind in ("switch", "readout"))] if kind != "shape" and shutil.which("cc") else ()
    ):
        (folder := tmp_path / integrator).mkdir()
        library, found = exported.build(rom, folder, integrator=integrator), np.empty_like(jacobian)
        when = () if rom.steady else (times.ctypes, len(times))
        fed = [
            exported.Signal(own[0].ctypes.data, own[1].ctypes.data, 2, not k) for k, own in enumerate(signals)
        ]
        given = [(exported.Signal * 2)(*fed)] if rom.inputs else []
        assert library.rom_jacobian(mu.ctypes, *given, *when, found.ctypes) == 0
        plain = [k for k, name in enumerate(rom.outputs) if name not in contents_of(rom).run_peaks]
        np.testing.assert_allclose(
            found[..., plain, :], jacobian[..., plain, :], atol=3e-6 * np.abs(jacobian).max()
        )
    assert ("aligned" in repr(rom)) == (kind == "warped") or kind == "pieces"


def test_the_sensitivity_of_a_decay_is_its_closed_form():
    f = by_hand({(1, 1): [-1]}, [1]).function("first")
    assert f([1.3]).shape == (1,) and f.jacobian({"k": 1.3}).shape == (1, 1)
    assert (f([1.3]).item(), f.jacobian([1.3]).item()) == pytest.approx(
        (np.exp(-1.3), -np.exp(-1.3)), rel=1e-7
    )


@pytest.mark.parametrize("file", ["format_4_interpolation.nc", "format_4_equation.nc"])
def test_bad_arguments_are_clear_errors(file):
    rom = nirom.load(DATA / file)
    f, size = rom.function(), len(rom.parameters)
    for mu, message in (([np.nan] * size, "NaN"), ([1.0] * (size + 1), "shape"), ("fast", "mu")):
        with pytest.raises(nirom.NiromError, match=message):
            f(mu)
    with pytest.raises(nirom.NiromError, match="Unknown output"):
        rom.function(["nothing"])
    with pytest.raises(nirom.NiromError, match="steady"):
        rom.function(times=[1])


def test_a_run_that_blows_up_has_no_derivative_from_then_on():
    slopes = by_hand({(2, 1): [1]}, [1]).function(times=[0.25, 1]).jacobian([2.0]).ravel()
    assert slopes[0] == pytest.approx(1, rel=1e-5) and np.isnan(slopes[1])  # of 1 / (1 - k t)


def test_the_implicit_pair_has_the_orders_four_and_three():
    stages = SDIRK.stages[1:, 1:] + SDIRK_DIAGONAL * np.eye(5)
    weights, c = stages[-1], SDIRK.nodes[1:]
    trees = [c**0, c, c**2, stages @ c, c**3, c * (stages @ c), stages @ c**2, stages @ stages @ c]
    np.testing.assert_allclose(stages.sum(axis=1), c)
    np.testing.assert_allclose(trees @ weights, 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24]))
    np.testing.assert_allclose(trees[:4] @ SDIRK.error[1:], 0, atol=1e-15)
