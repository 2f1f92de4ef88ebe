"""A pin fin that carries 2 W away from a chip, by convection and radiation, in finite volumes."""

import numpy as np
from scipy.linalg import solve_banded

import nirom

CELLS, POWER, AMBIENT = 60, 2.0, 293.0  # W and K
RADIATION, DENSITY = 0.8 * 5.67e-8, 2700.0  # of anodised aluminium


def solve(mu):
    conductivity, film, diameter, length = mu * [1, 1, 1e-3, 1e-3]
    step = length / CELLS
    link, skin = conductivity * np.pi * diameter**2 / 4 / step, np.pi * diameter * step
    bands, load = link * np.outer([-1, 2, -1], np.ones(CELLS)), POWER * np.eye(CELLS)[0]
    bands[1, [0, -1]] = link
    rise = np.zeros(CELLS)
    for _ in range(20):  # Newton's method
        hot = AMBIENT + rise
        loss, slope = (
            skin * (film * rise + RADIATION * (hot**4 - AMBIENT**4)),
            skin * (film + 4 * RADIATION * hot**3),
        )
        rise = solve_banded((1, 1), bands + np.outer([0, 1, 0], slope), load - loss + slope * rise)
    return {"rise": rise}


def mass(state, mu):
    return DENSITY * np.pi * mu[2] ** 2 / 4 * mu[3] * 1e-6


def make():
    sensors = {
        name: {"at": {"along": place}, "field": "rise"} for name, place in (("middle", 0.5), ("tip", 0.99))
    }
    return nirom.Problem(
        solve=solve,
        parameters={"conductivity": (120, 230), "film": (15, 45), "diameter": (5, 12), "length": (50, 130)},
        steady=True,
        coordinates={"along": (np.arange(CELLS) + 0.5) / CELLS},
        outputs={"base": {"max": "rise"}, **sensors, "mass": mass},
        units={"conductivity": "W/m/K", "film": "W/m²/K", "diameter": "mm", "length": "mm", "mass": "g"}
        | dict.fromkeys(("rise", "base", "middle", "tip"), "K"),
    )
