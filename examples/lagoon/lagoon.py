"""A pollutant and its by-product in a lagoon with an island: two fields on a grid, with a land mask."""

import numpy as np

import nirom

X, Y = (np.arange(60) + 0.5) / 10, (np.arange(40) + 0.5) / 10  # km
ISLAND = np.hypot(X - 3.2, 1.4 * (Y[:, None] - 1.9)) < 0.8
LAND = ISLAND | (Y[:, None] > 3.5 + 0.4 * np.sin(1.5 * X))
OUTFALL = np.exp(-((X - 1.4) ** 2 + (Y[:, None] - 1.5) ** 2) / 0.15)
OPEN = [~(LAND[1:] | LAND[:-1]), ~(LAND[:, 1:] | LAND[:, :-1])]  # the faces between two cells of water


def mixing(c):
    """The Laplacian, with no flux into land."""
    fluxes = (np.diff(c, axis=axis) * OPEN[axis] for axis in (0, 1))
    return sum(np.diff(flux, axis=axis, prepend=0, append=0) for axis, flux in enumerate(fluxes)) / 0.1**2


def velocity(c, t, mu):
    diffusivity, decay = mu
    reaction = decay * c["pollutant"] / (1 + c["pollutant"])
    return {
        "pollutant": diffusivity * mixing(c["pollutant"]) + OUTFALL - reaction,
        "product": diffusivity * mixing(c["product"]) + reaction - 0.05 * c["product"],
    }


def make():
    clean = np.ma.array(np.zeros(LAND.shape), mask=LAND)
    return nirom.Problem(
        velocity=velocity,
        initial_state={"pollutant": clean, "product": clean},
        parameters={"diffusivity": (0.05, 0.3), "decay": (0.05, 0.5)},
        t_final=20.0,
        coordinates={"y": Y, "x": X},
        outputs={"beach": {"at": {"x": 2.2, "y": 3.2}, "field": "pollutant"}, "mean": {"mean": "product"}},
        units={
            "x": "km",
            "y": "km",
            "time": "days",
            **dict.fromkeys(["pollutant", "product", "beach", "mean"], "mg/l"),
        },
    )
