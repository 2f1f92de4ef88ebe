"""Tune a PI controller on the surrogate of a heated plate, then check it on the full model.

python tune.py [FIGURE.png]
"""

import sys
import time

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import nirom

CELLS, DT, STEPS, MOST_POWER = 20, 0.05, 400, 4.0
TIMES = DT * np.arange(STEPS + 1)
WANTED = np.where(TIMES < 7, 340.0, 355.0)  # K, at the sensor
FAN = np.where(TIMES < 14, 0.2, 1.0)  # a disturbance, of which the controller knows nothing
MU = np.array([0.07])
SENSOR = 12 * CELLS + 11


def plate() -> nirom.Problem:
    """A heater near one corner, a fan over the far half, and radiation."""
    x, y = np.meshgrid(*[(np.arange(CELLS) + 0.5) / CELLS] * 2)
    heater = np.exp(-((x - 0.3) ** 2 + (y - 0.35) ** 2) / 0.03)

    def velocity(state, t, mu, u):
        T, (power, fan) = state.reshape(CELLS, CELLS), u
        around = np.pad(T, 1, "edge")
        curvature = CELLS**2 * (
            around[2:, 1:-1] + around[:-2, 1:-1] + around[1:-1, 2:] + around[1:-1, :-2] - 4 * T
        )
        cooling = (0.2 + 0.5 * fan * (x > 0.5)) * (T - 300) + 2e-9 * ((T * T) ** 2 - 300.0**4)
        return (mu[0] * curvature + 200 * power * heater - cooling).ravel()

    return nirom.Problem(
        velocity=velocity,
        initial_state=np.full(CELLS**2, 300.0),
        parameters={"diffusivity": (0.05, 0.1)},
        inputs={"power": (0, MOST_POWER), "fan": (0, 1)},
        t_final=6.0,
        outputs={"sensor": SENSOR},
    )


def closed_loop(advance, gains) -> np.ndarray:
    """The sensor and the power (2, time). The integral stops while the heater is at a limit."""
    (proportional, integral), sensor, stored, rows = gains, 300.0, 0.0, []
    for wanted, fan in zip(WANTED.tolist(), FAN.tolist(), strict=True):
        asked = proportional * (wanted - sensor) + stored
        power = min(max(asked, 0.0), MOST_POWER)
        stored += integral * DT * (wanted - sensor) * (power == asked)
        rows.append((sensor, power))
        sensor = advance(DT, {"power": power, "fan": fan})["sensor"]
    return np.transpose(rows)


def full_stepper(problem):
    state = problem.initial_state

    def advance(dt, inputs):
        nonlocal state
        u = [inputs["power"], inputs["fan"]]
        state = solve_ivp(lambda t, x: problem.velocity(x, t, MU, u), (0, dt), state, rtol=1e-6).y[:, -1]
        return {"sensor": state[SENSOR]}

    return advance


def cost(loop: np.ndarray) -> float:
    """The mean miss in kelvin, and a price on moving the heater."""
    return np.abs(loop[0] - WANTED).mean() + 0.1 * np.abs(np.diff(loop[1])).sum()


def main(figure_path: str) -> dict[str, np.ndarray]:
    problem, first = plate(), np.array([0.02, 0.01])
    rom = nirom.fit(problem, tolerance=3e-4)

    def on_surrogate(gains) -> np.ndarray:
        return closed_loop(rom.stepper(MU).advance, gains.tolist())

    loops = {"first guess": on_surrogate(first)}
    start = time.perf_counter()
    search = minimize(lambda logs: cost(on_surrogate(np.exp(logs))), np.log(first), method="Nelder-Mead")
    gains, tuning = np.exp(search.x), time.perf_counter() - start
    loops |= {
        "tuned": on_surrogate(gains),
        "tuned, on the full model": closed_loop(full_stepper(problem), gains),
    }
    print(f"gains {gains.round(3)} after {search.nfev} loops in {tuning:.2f} s")
    for name, loop in loops.items():
        print(f"{name}: cost {cost(loop):.2f}")
    plot(loops).savefig(figure_path, dpi=150)
    return loops


def plot(loops) -> Figure:
    figure = Figure((9, 4.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    top.plot(TIMES, WANTED, color="0.6", linewidth=1, label="set point")
    for (name, (sensor, power)), style in zip(loops.items(), ["C1-", "C0-", "k:"], strict=True):
        top.plot(TIMES, sensor, style, label=name)
        bottom.plot(TIMES, power, style)
    for axes in (top, bottom):
        axes.axvspan(TIMES[np.argmax(FAN)], TIMES[-1], color="0.93", zorder=0)
    top.text(TIMES[np.argmax(FAN)] + 0.2, 302, "the fan is turned up")
    top.set(ylabel="sensor (K)", title="A PI controller, tuned on the surrogate")
    top.legend(loc="lower center")
    bottom.set(xlabel="time", ylabel="power", xlim=TIMES[[0, -1]])
    return figure


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "control.png")
