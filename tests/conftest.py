"""Fixtures for all tests."""

import os

# Tests run side by side; threads within each would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import pytest
from support import MODELS, quiet_fit

import nirom

_SMALL = {
    "svr2": {"epsilon": 1e-2},
    "svr3": {"epsilon": 1e-2},
    "boosting": {"learners": 20},
    "random_forest": {"trees": 4},
}


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run the wide sweeps too, and all random cases")


def pytest_configure(config):
    config.addinivalue_line("markers", "thorough: part of a wide sweep, left out unless --thorough is given")


@pytest.fixture(scope="session")
def thorough(request):
    return request.config.getoption("thorough")


@pytest.fixture(scope="session")
def small_heat():
    return nirom.problems.heat2d(nodes=11)


@pytest.fixture(scope="session", params=MODELS)
def any_rom(request, small_heat):
    """A surrogate by the paper's recipe, for each of its models."""
    return quiet_fit(
        small_heat, modes=3, model=request.param, samples=150, settings=_SMALL.get(request.param)
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Leave out the wide sweeps, unless --thorough is given.

    With it, the tests that draw more cases are marked too, so that `-m thorough` selects both kinds.
    """
    if config.getoption("thorough"):
        for item in items:
            if "thorough" in item.fixturenames:
                item.add_marker("thorough")
    else:
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]
    # The files that run whole studies come first, so that no worker is left with one at the end.
    items.sort(key=lambda item: not hasattr(item.module, "snakemake"))
