"""Writes the folder `runs`, as a solver's batch job would: a plate that is quenched from one side."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import qmc

CELLS = 16


def temperatures(conductivity, transfer, times):
    def rate(t, u):
        lost = transfer * (u[0] - 300) + 2e-10 * (u[0] ** 4 - 300**4)
        return -np.diff(np.r_[-lost, -conductivity * np.diff(u) * CELLS, 0]) * CELLS

    return solve_ivp(rate, times[[0, -1]], np.full(CELLS, 900.0), "LSODA", times, rtol=1e-9).y.T


if __name__ == "__main__":
    folder, rng = Path(__file__).parent / "runs", np.random.default_rng(0)
    folder.mkdir(exist_ok=True)
    rim = [[0, 0], [0, 1], [1, 0], [1, 1], [0.5, 0], [0.5, 1], [0, 0.5], [1, 0.5]]
    unit = np.vstack([rim, qmc.Halton(2, rng=0).random(10)])
    table = np.column_stack([np.arange(1, len(unit) + 1), qmc.scale(unit, [0.05, 0.3], [0.2, 1.0]).round(3)])
    np.savetxt(folder / "cases.csv", table, "%g", ",", header="case,conductivity,transfer", comments="")
    header = ",".join(["time", *(f"cell{k}" for k in range(CELLS))])
    for case, *mu in table:
        times = (2 * np.linspace(0, 1, rng.integers(18, 26)) ** 2).round(4)
        rows = np.column_stack([times, temperatures(*mu, times)])
        np.savetxt(folder / f"case_{case:02.0f}.csv", rows, "%.6g", ",", header=header, comments="")
