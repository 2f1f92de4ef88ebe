"""Parameters that are a choice among names."""

import csv
import itertools

import numpy as np
import pytest
from support import called

import nirom

NAMES = ["steel", "brass", "=oak, <wet>", "lead", "tin"]
RATES = np.array([1.0, 3.0, 0.2, 2.0, 0.7])  # in no order, so that no curve through them helps
X = np.linspace(0, 1, 8)


def state(k, index):
    return np.exp(-k * RATES[index] * X)


@pytest.fixture(scope="module")
def rom():
    parameters = {"material": NAMES, "k": (1, 2)}
    problem = nirom.Problem(
        solve=lambda mu: state(mu[1], int(mu[0])), parameters=parameters, steady=True, outputs={"end": 7}
    )
    return nirom.fit(problem, 1e-3)


def test_functions_get_the_index_and_predictions_take_the_text(rom):
    for (index, name), k in itertools.product(enumerate(NAMES), (1.07, 1.5, 1.93)):
        for mu in ({"material": name, "k": k}, [name, k], [index, k]):
            run = rom.predict(mu)
            assert run.trusted and np.linalg.norm(run.state - state(k, index)) < 1e-3 * np.linalg.norm(
                run.state
            )
    np.testing.assert_allclose(rom.sweep({"material": NAMES, "k": 1.5}).end, np.exp(-1.5 * RATES), rtol=1e-2)


@pytest.mark.parametrize("given", ["stele", 0.5, 5])
def test_anything_else_is_an_error_that_lists_the_names(rom, given):
    with pytest.raises(nirom.NiromError, match="steel"):
        rom.predict({"material": given, "k": 1.5})


def test_tables_hold_the_text_as_text(rom, tmp_path):
    rom.save(tmp_path / "rom.nc")
    (tmp_path / "mu.csv").write_text('k,material\n1.5,Brass\n1.2,"=oak, <wet>"\n')
    called("predict", "rom.nc", "mu.csv", "-o", "out.csv", cwd=tmp_path)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [row["material"] for row in rows] == ["brass", "'=oak, <wet>"]
    np.testing.assert_allclose([float(row["end"]) for row in rows], np.exp([-4.5, -0.24]), rtol=1e-2)
    called("report", "rom.nc", cwd=tmp_path)
    assert "<wet>" not in (tmp_path / "rom.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_velocity_may_depend_on_a_choice():
    problem = nirom.Problem(
        lambda x, t, mu: -mu[1] * RATES[int(mu[0])] * X * x,
        np.ones(8),
        {"material": NAMES[:3], "k": (1, 2)},
        1.0,
    )
    rom = nirom.fit(problem, 1e-3)
    for index, name in enumerate(NAMES[:3]):
        np.testing.assert_allclose(rom.predict([name, 1.3]).state[-1], state(1.3, index), atol=3e-3)


@pytest.mark.parametrize("given", [["a", "a"], ["steel", 3], {"choices": []}, ["a", "b\nc"]])
def test_choices_that_cannot_be_told_apart_are_refused(given):
    with pytest.raises(nirom.NiromError, match="material"):
        nirom.Problem(solve=lambda mu: mu, parameters={"material": given}, steady=True)
