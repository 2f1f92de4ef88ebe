"""The estimated error and the intervals of predictions, and responses that are not smooth in mu."""

import ctypes
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from multiprocessing import get_context

import drawn_problems as drawn
import exported
import numpy as np
import pytest
from scipy import optimize
from support import DATA, decay, needs, quiet_fit

import nirom
from nirom.parameters import Box
from nirom.regression.classification import classifier
from nirom.regression.gaussian_process import likeliest
from nirom.regression.ridges import along_ridges

X = drawn.X
MUS = np.random.default_rng(0).random((400, 2))
QUICK = [
    drawn.pressure,
    drawn.plume,
    drawn.hot_spot,
    drawn.kink,
    drawn.conductors,
    drawn.front,
    drawn.stored,
    drawn.driven,
]


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_flags_and_intervals_hold_on_drawn_problems(thorough):
    """`make test-thorough` draws six problems of each of the 17 kinds."""
    cases = [
        (kind, seed) for kind in (drawn.KINDS if thorough else QUICK) for seed in range(6 if thorough else 1)
    ]
    with ProcessPoolExecutor(2, get_context("spawn")) if thorough else nullcontext() as pool:
        results = (pool.map if pool else map)(drawn.judged, *zip(*cases, strict=True))
        found = {(kind.__name__, seed): own for (kind, seed), own in zip(cases, results, strict=True)}
    shares = np.concatenate([own.shares[own.trusted] for own in found.values()])
    met = {
        case: own.trusted.mean() for case, own in found.items() if own.smooth and not own.rom.info["limit"]
    }
    off = {case: own.covered for case, own in found.items() if not 0.9 <= own.coverage <= 0.995}
    widths = [max(own.widths.values()) for own in found.values()]
    print(
        f"{(shares > 2).mean():.2%} of {len(shares)} wrong; {np.mean(list(met.values())):.1%} trusted; {off}"
    )
    for case, own in found.items():
        right = (own.trusted & (own.shares <= 1)).mean()
        print(
            *case,
            f"{own.rom.info['full_runs']} runs, {right:.1%} trusted and right, {own.covered}, {own.widths}",
        )
    assert (shares > 2).mean() < 0.005 and np.mean(list(met.values())) >= 0.95
    assert len(off) <= len(found) / 4 and np.quantile(widths, 0.9) <= 5
    assert all((own.trusted == (own.estimates <= 1)).all() for own in found.values())
    if thorough and len(off) > len(found) / 10:
        pytest.xfail(
            f"The intervals hold too few or too many values on {len(off)} problems, over one in ten."
        )


@pytest.fixture(scope="module")
def rom():
    def solve(mu, t):
        u = np.exp(-(1 + mu[0]) * np.outer(t, 1 + X))
        return {"u": u, "v": 1e4 * (1 + mu[1]) * np.sin(1 + u[:, :30])}

    outputs, units = {"mean": {"mean": "u"}}, {"v": "Pa"}
    return nirom.fit(
        nirom.Problem(solve=solve, parameters=drawn.unit(2), t_final=1, outputs=outputs, units=units)
    )


def test_each_field_and_output_gets_both_ends_which_widen_with_the_level(rom):
    runs = [rom.predict(MUS[0], interval=level) for level in (0.3, 0.95, 0.9999)]
    for name in ("u", "v", "mean", "state"):
        halves = np.array([run[f"{name}_upper"] - run[name] for run in runs])
        assert (np.diff(halves, axis=0, prepend=0) > 0).all() and runs[0][f"{name}_lower"].dims == runs[0][
            name
        ].dims
        np.testing.assert_allclose(runs[1][name] - runs[1][f"{name}_lower"], halves[1], 1e-3, 1e-10)
    assert runs[0].v_lower.units == "Pa" and "u_lower" not in rom.predict(MUS[0])


def test_an_interval_does_not_depend_on_what_else_is_asked_or_on_the_file(rom, tmp_path):
    whole = rom.predict(MUS[1], interval=0.9)
    rom.save(tmp_path / "rom.nc")
    rom, times = nirom.load(tmp_path / "rom.nc"), whole.time.values[[7, 100]]
    part, swept = (
        rom.predict(MUS[:3], times, fields="v", interval=0.9),
        rom.sweep(MUS[:3], times, interval=0.9),
    )
    np.testing.assert_allclose(part.v_upper[1], whole.v_upper[[7, 100]], 1e-9)
    np.testing.assert_allclose(swept.mean_lower[1], whole.mean_lower[[7, 100]], 1e-9)
    assert swept.estimated_error[1] == pytest.approx(float(whole.estimated_error), 1e-3)


def test_outside_the_box_the_estimate_is_above_one(rom):
    runs = quietly(rom.predict, [[0.5, 0.5], [1.01, 0.5], [1e300, 0.5]], [1.0], interval=0.95)
    assert (runs.estimated_error.values <= 1).tolist() == runs.trusted.values.tolist() == [True, False, False]


@pytest.mark.parametrize("level", [0, 1, 95, "wide"])
def test_a_level_is_a_probability(rom, level):
    with pytest.raises(nirom.NiromError, match="interval"):
        rom.predict(MUS[0], interval=level)


@pytest.mark.parametrize(
    "path", [DATA / "format_1_kernel.nc", *sorted(DATA.glob("format_[23]_*.nc"))], ids=lambda path: path.name
)
def test_a_model_of_an_earlier_release_keeps_its_trust_and_says_to_fit_again(path):
    rom = nirom.load(path)
    mu, inputs = np.mean(list(rom.parameters.values()), axis=1), {k: own[0] for k, own in rom.inputs.items()}
    assert "estimated_error" in quietly(rom.predict, mu, inputs=inputs)
    with pytest.raises(nirom.NiromError, match="Fit it again"):
        rom.predict(mu, inputs=inputs, interval=0.95)


def test_outputs_keep_names_that_intervals_would_take():
    rom = nirom.fit(decay(outputs={"estimated_error": 0, "y": 1, "y_lower": 2}))
    assert rom.predict([1.5]).estimated_error[-1] == pytest.approx(np.exp(-1.5), 1e-3)
    with pytest.raises(nirom.NiromError, match="'y_lower' is needed"):
        rom.predict([1.5], interval=0.9)


def test_a_poor_model_without_a_tolerance_is_not_trusted():
    rom = quiet_fit(drawn.front(np.random.default_rng(0)).problem, modes=1)
    with pytest.warns(nirom.NiromWarning, match="estimated error"):
        assert rom.validation_error > 0.1 and not rom.predict([0.5, 0.5]).trusted


@pytest.mark.slow
@pytest.mark.thorough
def test_corners_of_ten_parameters_are_not_trusted_if_they_are_wrong():
    case, corners = (
        drawn.interactions(np.random.default_rng(0)),
        np.random.default_rng(0).integers(2, size=(200, 10)),
    )
    runs = quietly(quiet_fit(case.problem, 3e-3, max_runs=120).predict, corners)
    assert not (runs.trusted.values & (errors_of(runs, case.problem.solve) > 6e-3)).any()


def errors_of(runs, solve):
    truths = np.array([solve(mu) for mu in runs.mu.values])
    gaps = runs.state.values.reshape(truths.shape) - truths
    return (
        (np.linalg.norm(gaps, axis=-1) / np.linalg.norm(truths, axis=-1))
        .reshape(len(truths), -1)
        .mean(axis=1)
    )


def jumping(mu):
    return (2 + np.sin(2 * mu[0] + X) * np.cos(mu[1])) * (1 + 0.2 * (mu[1] > 0.3 + 0.5 * mu[0] ** 2))


def resonant(mu):
    ratio = (0.5 + mu[0]) / (0.9 + 0.2 * mu[1])
    return 1 + X * mu[1] + 0.3 * np.sin(3 * X) / np.hypot(1 - ratio**2, 0.02 * ratio)


def in_time(solve):
    return lambda mu, t=drawn.TIMES[:, None]: solve(mu) * np.exp(-t * X)


@needs("cc")
@pytest.mark.slow
@pytest.mark.parametrize("steady", [True, False])
@pytest.mark.parametrize(("solve", "kind"), [(jumping, "smooth pieces"), (resonant, "along a ridge")])
def test_most_of_the_box_is_trusted_and_right_beside_a_jump_or_a_resonance(solve, kind, steady, tmp_path):
    solve = solve if steady else in_time(solve)
    problem = (drawn.steady if steady else drawn.transient)(solve, 2).problem
    quiet_fit(replace(problem, outputs=None), method="interpolation").save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")
    runs = quietly(rom.predict, MUS)
    errors, trusted = errors_of(runs, solve), runs.trusted.values
    assert (
        kind in str(rom)
        and rom.info["full_runs"] <= 200
        and rom.info["limit"] == "jump" * (kind == "smooth pieces")
    )
    assert (trusted & (errors < 1e-3)).mean() > 0.85 and (trusted & (errors > 2e-3)).mean() < 0.005
    library = exported.build(rom, tmp_path)
    library.rom_estimated_error.restype = ctypes.c_double
    estimates = [library.rom_estimated_error(mu.ctypes) for mu in MUS]
    np.testing.assert_allclose(estimates, runs.estimated_error, rtol=0.05, atol=0.01)
    assert (exported.trusted(library, MUS) != trusted).sum() <= 1
    for mu in MUS[:20]:
        reduced = (
            np.empty(rom.modes) if steady else exported.integrate(library, mu, drawn.TIMES, rom.modes)[1]
        )
        assert not steady or library.rom_evaluate(mu.ctypes, reduced.ctypes) == 0
        np.testing.assert_allclose(rom.lift(reduced), rom.lift(rom.integrate(mu)), rtol=1e-5)


@pytest.mark.slow
def test_a_run_on_the_edge_of_a_jump_is_not_trusted():
    with pytest.warns(nirom.NiromWarning, match="limit is the jump.*trusted in 9.% of the box"):
        rom = nirom.fit(drawn.steady(jumping, 2).problem)
    along = np.linspace(0, 1, 30)
    assert quietly(rom.predict, np.column_stack([along, 0.3 + 0.5 * along**2])).trusted.mean() < 0.15


def test_the_classifier_is_right_where_it_is_sure():
    box, inside = Box.from_ranges(drawn.unit(2)), np.linalg.norm(MUS - 0.5, axis=1) < 0.3
    values = classifier(box, MUS[:100], inside[:100]).evaluate(MUS[100:])
    sure = values[:, 0] ** 2 > 4 * (1 - (values[:, 1:] ** 2).sum(axis=1))
    assert sure.mean() > 0.6 and ((values[:, 0] > 0) == inside[100:])[sure].all()


def test_a_ridge_is_found_where_the_resonance_lies_and_none_in_a_smooth_response():
    box, mus = Box.from_ranges(drawn.unit(2)), MUS[:70]

    def found(solve):
        values = np.array([solve(mu) for mu in mus])
        return along_ridges(mus, values, likeliest(box, mus, values, 1e-14)[0], None)

    ridges = found(resonant).ridges
    assert optimize.brentq(lambda a: ridges.appended(np.array([[a, 0.25]]))[0, 2], 0, 1) == pytest.approx(
        0.45, abs=0.01
    )
    assert found(lambda mu: np.sin(2 * mu[0] + X * mu[1])) is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["interpolation", "dynamics", "stored", "steady"])
def test_one_run_alone_gets_the_verdict_that_it_gets_in_a_batch(kind):
    x, ranges = np.linspace(0, 1, 9), {"k": (0.01, 3), "fixed": (2, 2), "w": (1, 2)}
    problem = nirom.Problem(
        lambda u, t, mu: mu[2] * x - mu[0] * (1 + x) * u, 1 + x, ranges, 1.0, outputs={"a": 3}
    )
    mus = problem.box.from_unit(np.random.default_rng(0).uniform(-0.1, 1.1, (60, 2)).clip(0, 1))
    with warnings.catch_warnings(action="ignore"):
        if kind == "stored":
            rom = nirom.fit(
                snapshots=[nirom.simulate(problem, mu) for mu in mus[:40] if mu[2] < 1.4 or mu[0] < 0.2],
                outputs={"a": 3},
            )
        elif kind == "steady":
            rom = nirom.fit(
                nirom.Problem(
                    solve=lambda mu: np.cos(mu[0] * x) + mu[2],
                    parameters=ranges,
                    steady=True,
                    outputs={"a": 3},
                )
            )
        else:
            rom = nirom.fit(problem, method=kind)
        mus[-3:, 2] = 2.01
        batch, singles = rom.sweep(mus, interval=0.9), [rom.sweep(mu, interval=0.9) for mu in mus]
    assert 0 < batch.trusted.sum() < len(mus)
    # A variance near its nugget is mostly round-off, so estimates agree only as shares of what is allowed.
    for name, error in {"trusted": 0, "estimated_error": 5e-3, "a": 1e-6, "a_upper": 1e-5}.items():
        found = np.concatenate([own[name].values for own in singles])
        np.testing.assert_allclose(found, batch[name], rtol=1e-4 * (name == "estimated_error"), atol=error)
