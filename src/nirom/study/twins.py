"""The built-in problems, written again for the compiler. The tests hold each to its NumPy original."""

import math

import numpy as np

from nirom._util.checks import Array
from nirom.problem import Problem
from nirom.problems._burgers import LENGTH as CHANNEL
from nirom.problems._burgers import SOURCE
from nirom.problems._euler import DENSITY, GAMMA, PRESSURE, SOUND
from nirom.problems._euler import LENGTH as PIPE
from nirom.problems._heat2d import DIFFUSIVITY
from nirom.runtime.jit import compiler, inner
from nirom.runtime.simd import WIDE, address, exp2, load_wide, store
from nirom.study.compiled import Twin, fast


def twin_of(factory: str, problem: Problem) -> Twin | None:
    """The twin of the `problem` that `factory` made, as a config names it; None for a user's own."""
    make = {
        "nirom.problems:burgers": _burgers,
        "nirom.problems:heat2d": _heat2d,
        "nirom.problems:euler": _euler,
    }
    compiler()  # so that Numba knows the kernel `_exponentials`
    return make[factory](problem) if factory in make else None


def _burgers(problem: Problem) -> Twin:
    """`data` is the source, with the inflow in its first cell."""
    width = CHANNEL / problem.dof
    places = width * np.arange(1, problem.dof + 1)

    def prepare(mu: Array) -> Array:
        source = SOURCE * np.exp(mu[1] * places)
        source[0] += mu[0] ** 2 / (2 * width)
        return source

    return Twin(problem, prepare, _burgers_rate, _burgers_correct)


@fast
def _burgers_rate(u: Array, t: float, source: Array, out: Array) -> None:
    factor = u.size / (2 * CHANNEL)
    out[0] = source[0] - factor * u[0] ** 2
    for i in range(u.size - 1):
        out[i + 1] = source[i + 1] + factor * (u[i] ** 2 - u[i + 1] ** 2)


@fast
def _burgers_correct(u: Array, dt: float, source: Array, b: Array) -> None:
    """Exact, as the Jacobian is bidiagonal."""
    factor, inflow = dt * u.size / CHANNEL, 0.0
    for i in range(u.size):
        kept = 1 / (1 + factor * u[i])
        total = b[i] + inflow
        b[i], inflow = total * kept, total * (1 - kept)


def _heat2d(problem: Problem) -> Twin:
    """`data` is the reaction's factor and exponent, the coupling of two neighbours, and the source."""
    source = np.asarray(problem.velocity(problem.initial_state, 0.0, problem.box.centre))  # type: ignore[misc]
    coupling = DIFFUSIVITY * (math.isqrt(problem.dof) + 1) ** 2

    def prepare(mu: Array) -> Array:
        return np.concatenate([[DIFFUSIVITY * mu[0] / mu[1], mu[1], coupling], source])

    return Twin(problem, prepare, _heat2d_rate, _heat2d_correct)


@inner
def _exponentials(u: Array, factor: float, out: Array) -> None:
    """exp(factor u), by the vector exponential that the surrogates use. `fast` would spoil its rounding."""
    whole = u.size // WIDE * WIDE
    for i in range(0, whole, WIDE):
        store(address(out), i, exp2(factor / math.log(2) * load_wide(address(u), i)))
    for i in range(whole, u.size):
        out[i] = math.exp(factor * u[i])


@fast
def _heat2d_rate(u: Array, t: float, data: Array, out: Array) -> None:
    size, side, reaction, coupling, source = u.size, int(math.sqrt(u.size) + 0.5), data[0], data[2], data[3:]
    _exponentials(u, data[1], out)
    # The inner rows go as one long row; what that wraps round the edges is then taken back.
    north, west, centre, east, south = u, u[side - 1 :], u[side:], u[side + 1 :], u[2 * side :]
    rates, heating = out[side:], source[side:]
    for i in range(size - 2 * side):
        around = north[i] + west[i] + east[i] + south[i]
        rates[i] = heating[i] + reaction * (1 - rates[i]) + coupling * (around - 4 * centre[i])
    for start in range(side, size - side, side):
        out[start] -= coupling * u[start - 1]
        out[start + side - 1] -= coupling * u[start + side]
    for start in range(0, size, max(side, size - side)):
        for j in range(side):
            i = start + j
            around = (u[i - 1] if j else 0.0) + (u[i + 1] if j + 1 < side else 0.0)
            around += u[i - side] if start else (u[i + side] if side > 1 else 0.0)
            out[i] = source[i] + reaction * (1 - out[i]) + coupling * (around - 4 * u[i])


@fast
def _heat2d_correct(u: Array, dt: float, data: Array, b: Array) -> None:
    """By the Laplacian's diagonal alone. At the study's steps that is faster than a banded factorisation."""
    factor = 1 / (1 + 4 * dt * data[2])
    for i in range(b.size):
        b[i] *= factor


def _euler(problem: Problem) -> Twin:
    """`data` is mu, and then room for three fields with their ghost cells and for their fluxes."""
    return Twin(problem, lambda mu: np.concatenate([mu, np.zeros(2 * (problem.dof + 12))]), _euler_rate)


@fast
def _euler_rate(x: Array, t: float, data: Array, out: Array) -> None:
    cells = x.size // 3
    padded = data[3:].reshape(6, cells + 4)
    ratio = 1 + data[1] * math.sin(math.pi * data[2] * t) ** 2 / PRESSURE
    speed = data[0] + 2 * SOUND / (GAMMA - 1) * (ratio ** ((GAMMA - 1) / (2 * GAMMA)) - 1)
    density = DENSITY * ratio ** (1 / GAMMA)
    inlet = density, density * speed, PRESSURE * ratio / (GAMMA - 1) + density * speed**2 / 2
    for field in range(3):
        values, row = x[field * cells :], padded[field]
        row[0] = row[1] = inlet[field]
        for i in range(cells):
            row[i + 2] = values[i]
        row[cells + 2] = row[cells + 3] = values[cells - 1]
    _rusanov(padded[0], padded[1], padded[2], padded[3], padded[4], padded[5])
    for field in range(3):
        rates, flux = out[field * cells :], padded[3 + field]
        for i in range(cells):
            rates[i] = (flux[i] - flux[i + 1]) * (cells / (2 * PIPE))


@fast
def _rusanov(rho: Array, m: Array, e: Array, mass: Array, momentum: Array, energy: Array) -> None:
    """Twice the fluxes of mass, momentum and energy through each face."""
    for i in range(rho.size - 3):
        (rho_l, rho_r), (m_l, m_r), (e_l, e_r) = _sides(rho, i), _sides(m, i), _sides(e, i)
        (u_l, p_l, wave_l), (u_r, p_r, wave_r) = _primitive(rho_l, m_l, e_l), _primitive(rho_r, m_r, e_r)
        wave = max(wave_l, wave_r)
        mass[i] = m_l + m_r - wave * (rho_r - rho_l)
        momentum[i] = m_l * u_l + p_l + m_r * u_r + p_r - wave * (m_r - m_l)
        energy[i] = (e_l + p_l) * u_l + (e_r + p_r) * u_r - wave * (e_r - e_l)


@fast
def _sides(q: Array, i: int) -> tuple[float, float]:
    return (5 * q[i + 1] + 2 * q[i + 2] - q[i]) / 6, (5 * q[i + 2] + 2 * q[i + 1] - q[i + 3]) / 6


@fast
def _primitive(density: float, momentum: float, energy: float) -> tuple[float, float, float]:
    """The speed, the pressure and the fastest wave."""
    volume = 1 / density
    speed = momentum * volume
    pressure = (GAMMA - 1) * (energy - momentum * speed / 2)
    return speed, pressure, abs(speed) + math.sqrt(GAMMA * pressure * volume)
