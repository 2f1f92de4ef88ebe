"""Problems on grids and meshes, whose solutions are known in closed form."""

import numpy as np

import nirom

X, Y = np.linspace(0, 2, 9), np.array([3.0, 2.5, 1.5, 1.2, 1.0])  # uneven, and falling
RATE = 1 + X / 2 + Y[:, None] / 3
START = 1 + X + 10 * Y[:, None]
LAND = (X < 0.4) & (Y[:, None] > 2)
RANGE = {"k": (1.0, 2.0)}


def on_grid(k, times):
    """(time, y, x)."""
    return START * np.exp(-k * RATE * np.asarray(times)[:, None, None])


def grid(**changes):
    def velocity(u, t, mu):
        assert u.shape == (5, 9)
        return -mu[0] * RATE * u

    arguments = {"velocity": velocity, "initial_state": START, "coordinates": {"y": Y, "x": X}}
    return nirom.Problem(**{**arguments, "parameters": RANGE, "t_final": 1.0, **changes})


def at_sea(k, times):
    """Salt that the heat drives out; NaN on land."""
    heat = np.where(LAND, np.nan, on_grid(k, times))
    return {"heat": heat, "salt": 35 + (heat - START) / 10}


def sea(**changes):
    def velocity(x, t, mu):
        return {"salt": -mu[0] * RATE * x["heat"] / 10, "heat": -mu[0] * RATE * x["heat"]}

    start = {name: np.ma.masked_invalid(values[0]) for name, values in at_sea(1, [0]).items()}
    return grid(
        **{"velocity": velocity, "initial_state": start, "units": {"heat": "K", "x": "km"}, **changes}
    )


def triangles(side=6):
    """Of the unit square, with shaken inner points."""
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=-1).reshape(-1, 2)
    inner = (points % 1 != 0).all(axis=1, keepdims=True)
    points += inner * np.random.default_rng(0).uniform(-0.25, 0.25, points.shape) / side
    k = np.arange(side**2).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    return points, np.vstack([k + [0, 1, side + 1], k + [0, side + 1, side]])


def plane(places, k, times):
    """Linear in space, so that shape functions give it exactly: (time, place)."""
    fading = np.exp(-k * np.asarray(times))[:, None]
    return 1 + fading * places[..., 0].ravel() + 2 * fading**2 * places[..., 1].ravel()


def on_mesh(places, mesh, **changes):
    arguments = {"solve": lambda mu, times: plane(places, mu[0], times), "mesh": mesh}
    return nirom.Problem(**{**arguments, "parameters": RANGE, "t_final": 1.0, **changes})


def two_on_a_mesh():
    """A solver that only makes whole runs, of a field on the points and a far smaller one on the cells."""
    points, cells = triangles()

    def solve(mu, times):
        return {
            "nodal": plane(points, mu[0], times),
            "inside": 1e-6 * plane(points[cells].mean(1), 2 * mu[0], times),
        }

    return on_mesh(points, (points, cells), solve=solve)
