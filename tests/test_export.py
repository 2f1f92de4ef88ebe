"""The exported C, compiled strictly and compared with Python."""

import ctypes
import subprocess

import numpy as np
import pytest
from exported import build, integrate
from support import by_hand, decay, fit_dynamics

import nirom
from nirom.surrogate import contents_of


def assert_agrees(library, rom, mu, **options):
    times = rom.t_final * np.linspace(0, 1, 37) ** 2
    status, path = integrate(library, mu, times, rom.modes)
    expected = rom.integrate(mu, times=times, **options)
    assert status == 0
    np.testing.assert_allclose(path, expected, atol=1e-9 * np.abs(expected).max(), rtol=0)
    return path


@pytest.mark.parametrize("options", [{}, {"integrator": "rk4", "steps": 60}], ids=["auto", "rk4"])
def test_every_form(any_rom, options, tmp_path):
    library = build(any_rom, tmp_path, lifting=True, **options)
    last = assert_agrees(library, any_rom, [9.2, 9.9], **options)[-1].copy()
    state, mean = np.empty(81), np.empty(1)
    library.rom_lift(last.ctypes, state.ctypes)
    library.rom_outputs(last.ctypes, mean.ctypes)
    np.testing.assert_allclose(state, any_rom.lift(last), atol=1e-13)
    assert mean[0] == pytest.approx(state.mean())
    needed = subprocess.run(["nm", "-u", tmp_path / "rom.so"], capture_output=True, text=True).stdout
    assert "alloc" not in needed


@pytest.mark.slow
def test_a_stiff_forced_system_with_a_parametric_start(tmp_path):
    problem = decay(
        velocity=lambda x, t, mu: np.array([-1e5 * (x[0] - x[1] ** 2), np.sin(3 * t) - mu[0] * x[0]]),
        initial_state=lambda mu: [0.0, np.sqrt(mu[0])],
    )
    rom = fit_dynamics(problem)
    assert contents_of(rom).dynamics.encoding.signals.count == 2
    assert_agrees(build(rom, tmp_path), rom, [1.3])


def test_a_map(tmp_path):
    rom = by_hand({(2, 1, 1): [-1]}, [1], map_steps=40)
    assert_agrees(build(rom, tmp_path), rom, [1.3])


@pytest.mark.parametrize("integrator", ["auto", "rk4"])
def test_divergence_and_bad_arguments_are_reported(integrator, tmp_path):
    library = build(by_hand({(2, 1): [1]}, [1]), tmp_path, integrator=integrator)
    status, path = integrate(library, [2], [0.25, 1], 1)
    assert status == 1 and path[0, 0] == pytest.approx(2) and np.isnan(path[1, 0])
    assert integrate(library, [np.nan], [1], 1)[0] == integrate(library, [1], [1, 0.5], 1)[0] == 2


def test_names_stay_text(tmp_path):
    name, output = 'k */ "x" \\ ??/ \n#error é', "*/ int main; /* {{ 1 }}"
    rom = fit_dynamics(decay(parameters={name: (1, 2)}, outputs={output: [1, 0, 0]}))
    library = build(rom, tmp_path)
    assert ctypes.c_char_p.in_dll(library, "rom_parameter_names").value.decode() == name
    assert ctypes.c_char_p.in_dll(library, "rom_output_names").value.decode() == output
    with pytest.raises(nirom.NiromError, match="C identifier"):
        rom.export(tmp_path / "my rom.c")
