"""Fits from stored runs and nothing else."""

from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
import yaml
from closed_forms import COOLING, cooling, grid, runs_only, stored, string, true_error
from support import command, error_of, few, quiet_fit, with_policy

import nirom
from nirom.configuration.catalogues import listed
from nirom.policy import RUNS
from nirom.surrogate import contents_of


def trusted(rom, *mus):
    with pytest.warns(nirom.NiromWarning, match="not trusted"):
        return rom.predict(mus).trusted.values.tolist()


def scattered(count, seed=0):
    return np.random.default_rng(seed).uniform(*np.transpose(list(COOLING.values())), (count, 2))


@pytest.mark.slow
@pytest.mark.parametrize("mus", [grid((4, 3)), scattered(20), np.repeat(grid((4, 3)), 2, axis=0)])
def test_cross_validation_is_within_a_factor_of_three(mus):
    rom = nirom.fit(snapshots=stored(mus), tolerance=5e-3)
    assert rom.info["cross_validated"] and (rom.info["stored_runs"], rom.info["full_runs"]) == (len(mus), 0)
    assert 1 / 3 < rom.validation_error / true_error(rom) < 3
    assert rom.predict([0.027, 0.4]).trusted and "cross-validated on" in repr(rom)


@pytest.mark.slow
@pytest.mark.parametrize("count", [5, 12, 30])
def test_runs_with_times_of_their_own_fill_each_others_gaps(count):
    def times(k):
        return np.union1d([0, 1], np.random.default_rng(k).random(count - 2 + k % 3))

    rom = nirom.fit(snapshots=stored(grid((5, 4)), times), tolerance=5e-3)
    assert true_error(rom) < min(5e-3, 3 * rom.validation_error)


@pytest.mark.slow
def test_of_very_many_runs_those_far_apart_are_used(monkeypatch):
    with_policy(monkeypatch, RUNS, most_stored=25)
    rom = nirom.fit(snapshots=stored(scattered(300)))
    assert (
        rom.info["stored_runs"] == 300 and "interpolation of 25 runs" in repr(rom) and true_error(rom) < 1e-3
    )


@pytest.mark.slow
def test_too_few_times_are_named_as_the_limit():
    def fast(mu, times):
        return cooling(mu * [10, 1], times)

    with pytest.warns(nirom.NiromWarning, match="limit is the times"):
        rom = nirom.fit(snapshots=stored(grid((5, 4)), lambda k: np.linspace(0, 1, 5), fast))
    assert true_error(rom, fast) < 3 * rom.validation_error


@pytest.mark.slow
def test_too_few_runs_are_told_where_more_would_help():
    mus = scattered(6)
    with pytest.warns(nirom.NiromWarning, match="too few.*would help most at k = "):
        rom = nirom.fit(snapshots=stored(mus), tolerance=1e-4, parameters=COOLING, method="interpolation")
    more = [list(mu.values()) for mu in rom.info["suggested_runs"]]
    errors = [
        true_error(
            quiet_fit(
                snapshots=stored([*mus, *extra]), tolerance=1e-4, parameters=COOLING, method="interpolation"
            )
        )
        for extra in (more, *(scattered(len(more), seed) for seed in (1, 2, 3)))
    ]
    assert errors[0] < min(np.median(errors[1:]), true_error(rom) / 3)


@pytest.mark.slow
def test_two_values_of_a_parameter_vouch_for_nothing_between():
    def bent(mu, times):
        return cooling([mu[0], mu[1] ** 2], times)

    runs = stored(grid((7, 2)), solve=bent)
    with pytest.warns(nirom.NiromWarning, match="would help most at k = [^;]*third = 0.[3-6]"):
        nirom.fit(snapshots=runs)
    with pytest.warns(nirom.NiromWarning) as caught:
        assert nirom.fit(snapshots=runs, method="dynamics").info["limit"] == "runs"
    assert "third at two values only" in str(caught[0].message)


@pytest.mark.slow
def test_a_kink_between_the_rows_of_a_grid_is_noticed():
    def kinked(mu, times):
        return cooling([mu[0], abs(mu[1] - 0.43)], times)

    rom = quiet_fit(snapshots=stored(grid((5, 5)), solve=kinked), tolerance=3e-3)
    assert rom.info["limit"] and 1 / 3 < rom.validation_error / true_error(rom, kinked) < 3


@pytest.mark.slow
def test_trust_follows_the_runs_and_not_their_box():
    unit = grid((9, 9), {"a": (0, 1), "b": (0, 1)})

    def fitted(kept):
        return nirom.fit(snapshots=stored(unit[kept] * [0.04, 1] + [0.01, 0]), tolerance=1e-2)

    corner, hole = (unit < 0.4).any(axis=1), np.abs(unit - 0.5).max(axis=1) > 0.4
    assert trusted(fitted(corner), [0.018, 0.8], [0.043, 0.2], [0.045, 0.9]) == [True, True, False]
    assert trusted(fitted(hole), [0.0105, 0.45], [0.03, 0.5]) == [True, False]
    assert trusted(fitted(unit[:, 0] == unit[:, 1]), [0.028, 0.45], [0.02, 0.6], [0.06, 1]) == [
        True,
        False,
        False,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["relative", "absolute"])
def test_noise_is_taken_out(kind):
    rng = np.random.default_rng(1)

    def noisy(mu, times):
        states = cooling(mu, times)
        return states + 0.01 * rng.normal(size=states.shape) * (states if kind == "relative" else 1.5)

    rom = nirom.fit(snapshots=stored(grid((4, 4)), lambda k: np.linspace(0, 1, 101), noisy), tolerance=1e-2)
    assert true_error(rom) < 2e-3 and 1 / 3 < rom.validation_error / true_error(rom) < 3


@pytest.mark.slow
def test_waves_are_not_taken_for_noise_and_take_dynamics():
    runs = stored(np.linspace(0.5, 1.5, 10)[:, None], lambda k: np.linspace(0, 2, 601), string, ["c"])
    rom = nirom.fit(snapshots=runs, tolerance=1e-2, fields={"u": slice(0, 8)})
    assert rom.info["method"] == "dynamics" and true_error(rom, string) < 1e-2


@pytest.mark.slow
def test_datasets_files_transposed_arrays_and_unnamed_parameters(tmp_path):
    mus, times = grid((4, 3)), np.linspace(0, 1, 201)
    sets = [nirom.simulate(runs_only(), mu) for mu in mus]
    for k, run in enumerate(sets):
        run.to_netcdf(tmp_path / f"{k}.nc")
    expected = nirom.fit(snapshots=sets, tolerance=1e-2)
    from_files = nirom.fit(snapshots=[tmp_path / f"{k}.nc" for k in range(len(mus))], tolerance=1e-2)
    plain = [{"mu": mu, "times": times, "state": cooling(mu, times).T} for mu in mus]
    unnamed = nirom.fit(snapshots=plain, tolerance=1e-2)
    assert (list(from_files.parameters), list(unnamed.parameters)) == (["k", "third"], ["mu1", "mu2"])
    for rom in (from_files, unnamed):
        np.testing.assert_allclose(
            rom.predict([0.02, 0.5]).state, expected.predict([0.02, 0.5]).state, atol=1e-6
        )


def test_dates_grids_and_land():
    def run(mu):
        states = cooling(mu, np.linspace(0, 1, 25)).reshape(25, 5, 8).astype(np.float32)
        states[:, 0, 0] = np.nan
        dates = np.datetime64("2001-03-01") + np.arange(25) * np.timedelta64(1, "h")
        state = xr.DataArray(states, {"time": dates}, ("time", "y", "x"))
        return {"mu": mu, "state": state, "time_unit": "days"}

    rom = nirom.fit(snapshots=[run(mu) for mu in grid((4, 3))], tolerance=1e-2)
    state = rom.predict([0.02, 0.5], [0.3]).state.transpose("time", "y", "x").values.ravel()
    assert (rom.t_initial, rom.t_final) == (0, pytest.approx(1)) and np.isnan(state[0])
    np.testing.assert_allclose(state[1:], cooling([0.02, 0.5], [0.3])[0, 1:], rtol=1e-2)


def test_a_run_that_stopped_early_is_left_out_and_longer_ones_are_cut():
    def times(k):
        return np.linspace(0, 2, 81)[: {3: 9, 5: 81}.get(k, 41)]

    with pytest.warns(nirom.NiromWarning) as caught:
        rom = nirom.fit(snapshots=stored(grid((5, 4)), times))
    assert "The surrogate is for 0...1" in str(caught[0].message) and "1 of 20" in str(caught[1].message)
    assert true_error(rom) < 1e-3


def changed(index, **changes):
    runs = stored(grid((2, 2)))
    runs[index] = {key: value for key, value in (runs[index] | changes).items() if value is not None}
    return runs


@pytest.mark.parametrize(
    ("snapshots", "message"),
    [
        (None, "needs a problem, or else stored runs"),
        ([], "must be a list"),
        (stored(grid((1, 1))), "two sets of parameters"),
        (changed(1, times=None), r"snapshots\[1\]: it has no times"),
        (changed(1, mu=None), "Give mu"),
        (changed(2, mu={"k": 0.02}), r"snapshots\[2\]: mu lacks third"),
        (changed(2, mu={"k": 0.02, "thrid": 1}), "Did you mean 'third'"),
        (changed(0, mu={"k": np.nan, "third": 1}), "NaN"),
        (changed(3, state=np.ones((41, 7))), "7 unknowns, but snapshots.0. has 40"),
        (changed(3, times=np.arange(5)), "no axis for 5 times"),
        (changed(3, state=np.ones((41, 41))), "one mesh"),
    ],
)
def test_bad_input(snapshots, message):
    with pytest.raises(nirom.NiromError, match=message):
        nirom.fit(snapshots=snapshots)


@pytest.mark.parametrize(
    ("table", "pattern", "second"),
    [
        ("Run,k,note\n1,0.5,a b\n2,1.5,c\n", "r{run}.npy", "r2.npy"),
        ("\ufeffMy runs\r\nn;k\r\n1;0,5\r\n2;1,5\r\n", "r{n:03d}.npy", "r002.npy"),
        ("# k\n0.5\n1.50\n", "k={k}.npy", "k=1.50.npy"),
        ("k\tfile\n0.5\ta.npy\n1.5\tb {k}.npy\n", "{file}", "b {k}.npy"),
        (",k\n0,0.5\n1,1.5\n", "r*.npy", "r10.npy"),
        ("k\n0.5\n1.5\n", "{k:.2f}/{k.__class__}", None),
        ("k\n0.5\n1.5\n2\n", "r*.npy", None),
        ("k,j\n0.5,1\n1.5,1\n", "r{j}.npy", None),
        ("0.5\n1.5\n", "r*.npy", None),
    ],
)
def test_a_table_beside_a_pattern(table, pattern, second, tmp_path):
    (tmp_path / "table.csv").write_bytes(table.encode())
    for name in ("r9.npy", "r10.npy"):
        (tmp_path / name).touch()
    catalogue = {"table": "table.csv", "files": pattern, "times": "t.txt"}
    if second is None:
        with pytest.raises(nirom.NiromError):
            listed(catalogue, tmp_path)
    else:
        with pytest.warns(nirom.NiromWarning, match="note left out") if "note" in table else nullcontext():
            entry = listed(catalogue, tmp_path)[1]
        assert entry == {"file": second, "mu": {"k": 1.5}, "times": "t.txt", "optional": True}


@pytest.mark.slow
def test_the_command_line_on_a_folder(tmp_path):
    mus = grid((4, 3))
    np.savetxt(tmp_path / "mu.txt", mus, header="k third")
    for k, mu in enumerate(mus):
        np.save(tmp_path / f"run{k}.npy", cooling(mu, np.linspace(0, 1, 31)))
    snapshots = {"table": "mu.txt", "files": "run*.npy", "times": "even", "layout": "time_dof"}
    config = {"tolerance": 3e-3, "problems": {"rod": {"snapshots": snapshots, "t_final": 1}}}
    (tmp_path / "nirom.yaml").write_text(yaml.safe_dump(config))
    assert "12 runs of 40 unknowns" in command("check", cwd=tmp_path).stdout
    assert "warning" not in command("fit", "--method", "interpolation", cwd=tmp_path).stderr
    command("predict", "rom.nc", "mu.txt", cwd=tmp_path)
    runs = xr.load_dataset(tmp_path / "predictions.nc")
    assert runs.trusted.all()
    assert error_of(runs.state.values[10], cooling(mus[10], runs.time.values), runs.time.values) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("cells", [300, 3000])
def test_a_sharp_front_is_not_noise(cells):
    """The larger is condensed, and in its coordinates the front is everywhere at all times."""

    def shock(mu, times):
        return 1 + (np.linspace(0, 1, cells) < 0.1 + mu[0] * times[:, None])

    runs = stored(np.linspace(0.5, 0.8, 6)[:, None], lambda k: np.linspace(0, 1, 21), shock, ["speed"])
    with pytest.warns(nirom.NiromWarning, match="limit is the (runs|times|basis)"):
        nirom.fit(snapshots=runs, method="interpolation")


@pytest.mark.slow
@pytest.mark.parametrize("seed", few(range(6), 0))
def test_dynamics_of_twelve_scattered_runs_do_not_diverge_in_their_box(seed):
    def logistic(mu, times):
        return 1 / (1 + np.outer(np.exp(-6 * mu[0] * times), mu[1] * np.linspace(3, 30, 6)))

    mus = np.random.default_rng(seed).uniform(0.5, 2, (12, 2))
    rom = quiet_fit(snapshots=stored(mus, solve=logistic), tolerance=2e-2, method="dynamics")
    assert np.isfinite(rom.integrate(grid((9, 9), rom.parameters))).all()


def test_the_validation_error_is_one_that_a_fit_without_those_runs_made():
    def bumped(mu, times):
        return cooling(mu, times) * (1.1 if tuple(mu) == (0.03, 0.5) else 1)

    rom = quiet_fit(snapshots=stored(grid((5, 3)), solve=bumped), method="interpolation")
    audit = contents_of(rom).audit
    assert rom.info["validation_kind"] == "cross-validated" and rom.info["validation_runs"] == len(
        audit.errors
    )
    assert audit.errors[(audit.checked == [0.03, 0.5]).all(axis=1)] == pytest.approx([0.1 / 1.1], rel=0.05)
    assert rom.validation_error == pytest.approx(audit.errors.max(), rel=1e-2)
