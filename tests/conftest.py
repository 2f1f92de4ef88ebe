"""Fixtures for all tests."""

import os
from collections import Counter

# Tests run side by side; threads within each would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("NIROM_COMPILE", "always")  # tests/test_first_call.py is of the other ways
os.environ["MPLBACKEND"] = "agg"

import pytest
from support import DATA, MODELS, quiet_fit

import nirom

LEAN = str(DATA / "lean")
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


@pytest.fixture(scope="session", autouse=True)
def lean_children(request):
    """The processes that tests start spend most of their time on imports, and this saves a third of it.

    They find no Dask, unless the test asks for `plain_children`, or --thorough is given.
    """
    with pytest.MonkeyPatch.context() as patch:
        if not request.config.getoption("thorough"):
            patch.setenv("PYTHONPATH", LEAN, prepend=os.pathsep)
        yield


@pytest.fixture
def plain_children(monkeypatch):
    places = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(place for place in places if place != LEAN))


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
    # A worker takes a whole file. Those with most slow tests come first, so that none is left for the end.
    tests = Counter(item.path for item in items)
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: (-slow[item.path] / tests[item.path], item.path))
