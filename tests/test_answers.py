"""The four analyses, against closed forms. A surrogate that is 1% off shows what the solver adds."""

import runpy
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import yaml
from driven import RANGES as INPUTS
from driven import exact_surrogate, lagged, lagging, named
from scipy import stats
from studies import SMALL, snakemake
from support import DATA, ROOT, called, quiet_fit

import nirom
from nirom.io.question_tables import read_distributions, read_readings

pytestmark = pytest.mark.slow
MIXING = np.array([[1.0, 2.0], [3.0, -1.0], [0.5, 0.5]])


def state(a, b):
    """Three linear sensors, a cost, and a product."""
    return np.array([*(5 + MIXING @ [a, b]), a**2 + 2 * b**2, a * b])


def problem_of(solve, **ranges):
    outputs = dict(zip(("s1", "s2", "s3", "cost", "product"), range(5), strict=True))
    return nirom.Problem(
        solve=solve, parameters={"a": (1, 3), "b": (1, 3), **ranges}, steady=True, outputs=outputs
    )


PROBLEM = problem_of(lambda mu: state(*mu))


@pytest.fixture(scope="module")
def rom():
    return nirom.fit(PROBLEM, 1e-4)


@pytest.fixture(scope="module")
def rough():
    """It is of a solver that is off by up to 1%, and does not know that."""
    return nirom.fit(
        problem_of(lambda mu: state(*mu) * (1 + 0.01 * np.sin(2 * mu[0] - mu[1] + np.arange(5)))), 1e-2
    )


def test_sobol_indices_of_a_sum_and_of_a_product(rom):
    found = nirom.sensitivity(rom, ["s1", "product"])
    exact = {"first_order": [[0.2, 0.8], [12 / 25] * 2], "total": [[0.2, 0.8], [13 / 25] * 2]}
    for name, own in exact.items():
        np.testing.assert_allclose(found[name], own, atol=2e-3)
        assert (found[f"{name}_lower"] <= own).all() and (found[f"{name}_upper"] >= own).all()
    one = nirom.sensitivity(rom, "s1", {"a": stats.norm(2, 0.2), "b": stats.Normal(mu=2, sigma=0.1)})
    assert one.total.dims == ("parameter",) and one.total.values == pytest.approx([0.5, 0.5], abs=2e-3)
    assert "even over their ranges: a, b" in found.verdict and "even" not in one.verdict


def test_the_indices_of_ishigami_lie_within_their_bounds():
    def solve(mu):
        return np.sin(mu[0]) * (1 + 0.1 * mu[2] ** 4) + 7 * np.sin(mu[1]) ** 2

    ranges = dict.fromkeys("abc", (-np.pi, np.pi))
    rom = nirom.fit(nirom.Problem(solve=solve, parameters=ranges, steady=True, outputs={"y": 0}))
    found, parts = (
        nirom.sensitivity(rom, "y"),
        np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500]),
    )
    for name, own in (("first_order", parts * [1, 1, 0]), ("total", parts + [parts[2], 0, 0])):
        np.testing.assert_allclose(found[name], exact := own / parts.sum(), atol=5e-3)
        assert (found[f"{name}_lower"] <= exact).all() and (exact <= found[f"{name}_upper"]).all()
    assert "polynomial" in repr(rom) and rom.info["full_runs"] <= 200


@pytest.mark.thorough
def test_intervals_hold_the_truth_in_about_95_of_100_calibrations(rom):
    rng, held = np.random.default_rng(0), []
    for mu in rng.uniform(1, 3, (100, 2)):
        values = state(*mu) + 0.02 * rng.standard_normal(5)
        with warnings.catch_warnings(action="ignore"):
            found = nirom.calibrate(rom, dict(zip(rom.outputs, values, strict=True)), 0.02, draws=300)
        held.append((found.lower.values <= mu) & (mu <= found.upper.values))
    assert (np.sum(held, axis=0) >= 90).all() and (np.sum(held, axis=0) <= 99).all()


def test_moments_and_a_small_probability_are_those_of_a_normal_sum(rom):
    spreads, sigma = {"a": stats.norm(2, 0.15), "b": stats.norm(2, 0.1)}, 0.25
    limits = {"s1": 11 + sigma * stats.norm.isf(1e-4), "s3": (6.8, 7.2)}
    found = nirom.propagate(rom, spreads, limits).sel(output=["s1", "s3"])
    assert found["mean"].values == pytest.approx([11, 7], rel=1e-4) and found["std"][0] == pytest.approx(
        sigma, rel=2e-3
    )
    exact = [1e-4, 2 * stats.norm.sf(0.2 / np.hypot(0.075, 0.05))]
    np.testing.assert_allclose(found.probability, exact, rtol=0.03)
    assert (found.probability_lower < exact).all() and (found.probability_upper > exact).all()


def test_an_answer_says_when_it_rests_on_runs_that_are_not_trusted(rom):
    with pytest.warns(nirom.NiromWarning, match="to 50%, on runs of the surrogate that are not trusted"):
        assert "NOT trusted" in nirom.propagate(rom, {"a": stats.norm(3, 0.05)}, samples=1024).verdict


def test_an_optimum_keeps_its_error_bar_as_a_margin(rom):
    found = nirom.optimize(rom, minimize="cost", subject_to={"product": (4, None)})
    np.testing.assert_allclose(found.mu, [2 * 2**0.25, 2 / 2**0.25], rtol=2e-3)
    assert found.feasible and not found.verified and 4 <= found.product_lower < 4.001


def test_a_verified_optimum_is_feasible_on_the_solver(rough, tmp_path):
    question = {
        "minimize": "cost",
        "subject_to": {"product": (4, None)},
        "problem": PROBLEM,
        "store": tmp_path,
    }
    found = nirom.optimize(rough, **question, workers=2)
    *_, cost, product = state(*found.mu.values)
    assert found.verified and product >= 4 and cost == found.cost == pytest.approx(8 * 2**0.5, rel=1e-3)
    assert found.full_runs == len(list(tmp_path.glob("run_*"))) <= 20
    xr.testing.assert_equal(found, nirom.optimize(rough, **question))
    with pytest.warns(nirom.NiromWarning) as said:
        assert not nirom.optimize(
            rough, minimize="cost", subject_to={"product": (10, None)}, problem=PROBLEM
        ).verified
    assert "meets the constraints on product" in str(said[0].message)


def test_the_solver_corrects_a_small_probability(rough):
    spreads, limits = (
        {"a": stats.norm(2, 0.15), "b": stats.norm(2, 0.1)},
        {"s1": 11 + 0.25 * stats.norm.isf(1e-4)},
    )
    alone, found = (
        nirom.propagate(rough, spreads, limits, outputs="s1", samples=2**14, problem=own)
        for own in (None, PROBLEM)
    )
    assert abs(np.log(alone.probability.item() / 1e-4)) > 1 and found.verified and found.full_runs <= 40
    assert found.probability.item() == pytest.approx(1e-4, rel=0.15)


def test_the_solver_corrects_moments_and_indices(rough):
    found = nirom.propagate(rough, samples=2048, outputs="s2", problem=PROBLEM)
    assert found.verified and found["std"].item() == pytest.approx((10 / 3) ** 0.5, rel=3e-3)
    found = nirom.sensitivity(rough, "s1", samples=2**14, problem=PROBLEM)
    assert found.verified and found.total.values == pytest.approx([0.2, 0.8], abs=5e-3)


def test_a_posterior_from_readings_far_more_exact_than_the_model_is_that_of_least_squares(rough):
    values = state(1.7, 2.2)[:3] + 1e-3 * np.array([0.5, -1, 0.3])
    found = nirom.calibrate(
        rough, dict(zip(("s1", "s2", "s3"), values, strict=True)), 1e-3, problem=PROBLEM, draws=400
    )
    mean, std = (
        np.linalg.lstsq(MIXING, values - 5)[0],
        1e-3 * np.sqrt(np.diag(np.linalg.inv(MIXING.T @ MIXING))),
    )
    assert found.mu.dims == ("chain", "draw", "parameter") and found.verified and found.full_runs <= 40
    assert (np.abs(found["mean"] - mean) < 0.3 * std).all()
    np.testing.assert_allclose(found["std"], std, rtol=0.15)


def test_a_prior_counts_and_readings_that_cannot_be_explained_are_named(rom):
    found = nirom.calibrate(
        rom, {"s1": [11.2, 11.0]}, {"s1": 0.2}, priors={"a": stats.norm(1.8, 0.1), "b": 2}, draws=400
    )
    precision = 2 / 0.04 + 100
    assert found["mean"].values == pytest.approx([(2.1 * 50 + 180) / precision, 2], abs=0.01)
    assert found["std"][0] == pytest.approx(precision**-0.5, rel=0.1)
    with pytest.warns(nirom.NiromWarning, match="misses the readings"):
        nirom.calibrate(rom, {"s1": [11, 12]}, 0.01, priors={"b": 2}, draws=300)


def test_whole_numbers_and_choices():
    def solve(mu):
        return state(mu[0], mu[1]) * [1, 1, 1, (1.0, 0.7, 1.3)[int(mu[2])], 1] + [0, 0, 0.5 * mu[2], 0, 0]

    rom = quiet_fit(problem := problem_of(solve, b=(1, 4, "integer"), metal=["steel", "tin", "lead"]), 1e-3)
    best = nirom.optimize(rom, minimize="cost", subject_to={"product": (5, None)}, problem=problem)
    assert best.verified and best.mu.values == pytest.approx([2.5, 2, 1], rel=1e-3)
    readings = dict(zip(("s1", "s2", "s3"), solve([1.5, 3, 2])[:3], strict=True))
    found = nirom.calibrate(rom, readings, 0.02, draws=300)
    assert found["mean"].values == pytest.approx([1.5, 3, 2], abs=0.01)
    spread = nirom.propagate(
        rom, {"a": 2, "b": stats.randint(1, 3), "metal": {"steel": 3, "lead": 1}}, samples=1024
    )
    assert spread["mean"].sel(output="s3") == pytest.approx(6.75 + 0.25, rel=1e-3)
    assert all(nirom.plot(own).axes for own in (best, found, spread))


def test_a_driven_model_is_calibrated_on_its_solver():
    signals, times = [([0, 1], [1, 4]), ([0], [0.5])], np.array([0.13, 0.4, 0.4, 0.9])
    readings = {"first": (times, lagged(1.4, np.append(0, times), signals)[1:, 0])}
    problem = lagging(outputs={"first": 0})
    assert problem.input_box.names == tuple(INPUTS)
    found = nirom.calibrate(
        exact_surrogate(), readings, 1e-3, inputs=named(signals), draws=150, problem=problem
    )
    assert found.verified and abs(found["mean"].item() - 1.4) < 0.3 * found["std"].item()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda rom: nirom.optimize(rom), "Name one output"),
        (lambda rom: nirom.optimize(rom, "cots"), "Did you mean 'cost'"),
        (lambda rom: nirom.optimize(rom, "cost", {"product": 4}), r"must be \(lower, upper\)"),
        (lambda rom: nirom.optimize(rom, "cost", within={"a": (5, 6)}), "outside its trained range"),
        (lambda rom: nirom.optimize(rom, "cost", workers=2), "Give it as `problem`"),
        (
            lambda rom: nirom.optimize(rom, "cost", problem=replace(PROBLEM, parameters={"a": (1, 2)})),
            "not that of",
        ),
        (lambda rom: nirom.propagate(rom, {"c": 1}), "Unknown parameter"),
        (lambda rom: nirom.propagate(rom, {"a": stats.norm(2, -1)}), "one of SciPy's"),
        (lambda rom: nirom.propagate(rom, {"a": stats.gamma}), "one of SciPy's"),
        (lambda rom: nirom.sensitivity(rom, time=1), "steady"),
        (lambda rom: nirom.calibrate(rom, {"s1": 11}, 0), "above zero"),
        (lambda rom: nirom.calibrate(rom, {"s1": 11, "s2": 9}, {"s1": 1}), "noise lacks 's2'"),
        (lambda rom: nirom.calibrate("rom.nc", {"s1": 11}, 1), "must be a surrogate"),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(rom, ask, message):
    with pytest.raises(nirom.NiromError, match=message):
        ask(rom)


def test_a_model_of_an_earlier_release_answers_too():
    rom = nirom.load(DATA / "format_3_driven.nc")
    found = nirom.propagate(rom, inputs={"heat": 2, "draught": 0}, outputs="V", samples=1024)
    assert found.mean_lower < found["mean"] < found.mean_upper


def test_tables_of_distributions_and_readings_as_a_spreadsheet_saves_them(tmp_path):
    (file := tmp_path / "a.csv").write_text(
        "Name;Type;Mean;Std. dev;Min;Max;Value\r\nA;Log-normal;2,5;0,5;;;\r\n"
        "b;normal;1;2;0;;\r\nc;uniform;;;1;2;\r\nd;fixed;;;;;tin\r\n"
    )
    found = read_distributions(file, "abcd")
    assert (found["a"].mean(), found["a"].std()) == pytest.approx((2.5, 0.5))
    assert found["b"].ppf(0) == 0 and found["c"] == (1, 2) and found["d"] == "tin"
    file.write_text("Time [s];Probe [K];flow;note\n0,5;300,25;;ok\n1;;2,5;ok\n2;301;3;ok\n")
    with pytest.warns(nirom.NiromWarning, match="note left out"):
        found = read_readings(file, ["probe", "flow", "other"], [])
    np.testing.assert_array_equal(
        [found["probe"], found["flow"]], [[[0.5, 2], [300.25, 301]], [[1, 2], [2.5, 3]]]
    )


def test_the_example_goes_from_its_solver_to_a_calibrated_model_and_a_design(tmp_path):
    shutil.copytree(ROOT / "examples/fin", tmp_path, dirs_exist_ok=True)
    called("fit", cwd=tmp_path)
    for kind in ("calibrate", "optimize", "propagate", "sensitivity"):
        done = called(kind, "rom.nc", "--config", "nirom.yaml", cwd=tmp_path)
        assert "It is verified" in done.stdout and "warning" not in done.stderr
        assert (tmp_path / f"{kind}.png").stat().st_size > 5000
    found, design = (xr.load_dataset(tmp_path / f"{kind}.nc") for kind in ("calibrate", "optimize"))
    assert (np.abs(found["mean"] - [167, 27, 8, 100]) <= 3 * found["std"]).all()
    assert 34.99 < runpy.run_path(tmp_path / "fin.py")["solve"](design.mu.values)["rise"].max() <= 35
    flags = "--minimize", "mass", "--subject-to", "base<=35", "--within", "conductivity=167,film=27"
    assert "surrogate alone" in called("optimize", "rom.nc", *flags, cwd=tmp_path).stdout
    assert xr.load_dataset(tmp_path / "optimize.nc").mass == pytest.approx(design.mass.item(), rel=0.02)


def test_the_study_answers_the_questions_of_a_config(thorough, tmp_path):
    config = yaml.safe_load((ROOT / "examples/fin/nirom.yaml").read_text())
    entry = config["problems"]["fin"] | {"folder": str(ROOT / "examples/fin")}
    kept = {
        key: own
        for key, own in entry.items()
        if thorough or key not in ("propagate", "sensitivity", "optimize")
    }
    (tmp_path / "mine.yaml").write_text(
        yaml.safe_dump({"tolerance": 1e-2, "run": ["fin"], "problems": {"fin": kept}})
    )
    snakemake(tmp_path, "--cores", "2", configs=(SMALL, tmp_path / "mine.yaml"))
    assert xr.load_dataset(tmp_path / "results/fin/answers/calibrate.nc").verified
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert "fin: calibrate" in page and "It is verified" in page
