"""Model files: round trips, files of released formats, and damage."""

import json
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import steady_models
import xarray as xr
from closed_forms import front
from driven import TIMES, lagged
from support import DATA, RATES, by_hand, decay, decayed

import nirom
from nirom.io import storage
from nirom.surrogate import contents_of

FORMS = ["polynomial", "kernel", "trees", "neighbours", "signals"]


def test_round_trip(any_rom, tmp_path):
    any_rom.save(tmp_path / "a model.nc")
    loaded = nirom.load(tmp_path / "a model.nc")
    np.testing.assert_array_equal(
        loaded.lift(loaded.integrate([9.2, 9.7])), any_rom.lift(any_rom.integrate([9.2, 9.7]))
    )
    assert repr(loaded) == repr(any_rom)
    assert loaded.validation_error == any_rom.validation_error
    assert all(variable.attrs["long_name"] for variable in xr.load_dataset(tmp_path / "a model.nc").values())
    assert [path.name for path in tmp_path.iterdir()] == ["a model.nc"]


@pytest.mark.parametrize("form", FORMS)
def test_files_of_format_1_still_give_their_numbers(form):
    expected = json.loads((DATA / "format_1_expected.json").read_text())[form]
    rom = nirom.load(DATA / f"format_1_{form}.nc")
    np.testing.assert_allclose(
        rom.lift(rom.integrate([9.5, 9.5], "rk4", 50)[-1]), expected, rtol=1e-9, atol=1e-12
    )


def test_a_file_of_format_2_keeps_its_numbers_and_its_history():
    rom = nirom.load(DATA / "format_2_history.nc")
    exact = np.exp(-1.5 * np.array([1, 2, 5]))
    np.testing.assert_allclose(rom.predict({"k": 1.5}).state[-1], exact, atol=1e-4)
    assert [entry.action for entry in contents_of(rom).history] == ["validate", "accept"]
    assert contents_of(rom).history[-1].measured["validation_error"] == rom.validation_error


def test_a_file_of_format_3_keeps_its_events_kinds_failures_and_mask():
    """Of x' = [t < 5.5] + [t >= on] - k n (1, 2, 5) x / 2 from t = 5. It failed at k > 2.5, n = 1."""
    rom = nirom.load(DATA / "format_3_events.nc")
    assert "k 0.03...3 (log), n 1...2 (integer), on 5.2...5.8, g fixed at 9.81" in repr(rom)
    run, times = rom.predict({"k": 0.5, "n": 2, "on": 5.3}), np.linspace(5, 6, 201)
    exact = decayed(0.5, times, [(5, 5.5, 1), (5.3, 6, 1)], rates=np.array([1, np.nan, 5]))
    np.testing.assert_allclose(run.state, exact, atol=1e-3)
    with pytest.warns(nirom.NiromWarning, match="failed nearby"):
        assert not rom.predict({"k": 2.9, "n": 1, "on": 5.2}).trusted


def test_a_large_basis_is_stored_in_parts(tmp_path, monkeypatch):
    rom = nirom.fit(decay(RATES))
    monkeypatch.setattr(storage, "PART_BYTES", 100)
    rom.save(tmp_path / "rom.nc")
    assert (
        max(v.nbytes for name, v in xr.load_dataset(tmp_path / "rom.nc").items() if "vectors" in name) < 130
    )
    xr.testing.assert_equal(nirom.load(tmp_path / "rom.nc").predict([1.5]), rom.predict([1.5]))


@pytest.mark.slow
def test_a_basis_of_over_2_gib(thorough, tmp_path):
    if not thorough:
        pytest.skip("takes 12 GB of memory; `make test-thorough` runs it")
    contents, dof = contents_of(nirom.fit(decay(RATES), modes=8)), 2**25 + 1
    vectors = np.arange(8.0 * dof).reshape(dof, 8)
    nirom.Surrogate(replace(contents, reference=np.zeros(dof), vectors=vectors)).save(tmp_path / "rom.nc")
    assert np.array_equal(contents_of(nirom.load(tmp_path / "rom.nc")).vectors, vectors)
    (tmp_path / "rom.nc").unlink()


def test_a_file_of_format_1_has_no_history_and_can_be_saved_again(tmp_path):
    old = nirom.load(DATA / "format_1_kernel.nc")
    old.save(tmp_path / "new.nc")
    assert contents_of(old).history == ()
    assert repr(nirom.load(tmp_path / "new.nc")) == repr(old)


@pytest.mark.parametrize(
    "rounds", ["[]", "7", "[7]", "[{}]", '[{"measured": {"modes": []}, "action": "", "reason": ""}]', "[", 7]
)
def test_a_damaged_history_is_refused(rounds, tmp_path):
    xr.load_dataset(DATA / "format_2_history.nc").assign_attrs(rounds=rounds).to_netcdf(tmp_path / "bad.nc")
    with pytest.raises(nirom.NiromError, match="damaged"):
        nirom.load(tmp_path / "bad.nc")


def test_a_model_converted_to_netcdf4_loads(tmp_path):
    xr.load_dataset(DATA / "format_1_kernel.nc").to_netcdf(tmp_path / "four.nc", engine="netcdf4")
    assert repr(nirom.load(tmp_path / "four.nc")) == repr(nirom.load(DATA / "format_1_kernel.nc"))


def test_truncated_foreign_and_newer_files_get_different_messages(tmp_path):
    whole = (DATA / "format_1_polynomial.nc").read_bytes()
    for size in (0, 3, 100, len(whole) // 2, len(whole) - 8):
        (tmp_path / "cut.nc").write_bytes(whole[:size])
        with pytest.raises(nirom.NiromError, match="truncated"):
            nirom.load(tmp_path / "cut.nc")
    xr.Dataset({"pressure": ("x", [1.0])}).to_netcdf(tmp_path / "other.nc")
    xr.load_dataset(DATA / "format_1_polynomial.nc").assign_attrs(format_version=99).to_netcdf(
        tmp_path / "new.nc"
    )
    (tmp_path / "text.nc").write_text("a,b\n1,2\n")
    cases = {
        "other": "not a nirom surrogate.*pressure",
        "new": "newer format version 99.*Upgrade",
        "text": "not a NetCDF",
        "absent": "Cannot read",
    }
    for name, message in cases.items():
        with pytest.raises(nirom.NiromError, match=message):
            nirom.load(tmp_path / f"{name}.nc")


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    rom = by_hand({(1, 1): [-1]}, [1])
    rom.save(tmp_path / "rom.nc")
    before = (tmp_path / "rom.nc").read_bytes()

    def full_disk(self, path, **options):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", full_disk)
    with pytest.raises(nirom.NiromError, match="No space left"):
        rom.save(tmp_path / "rom.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def exercise(path):
    """Whether the file loads. If it does, running it may fail with our error, but must end."""
    try:
        rom = nirom.load(path)
    except nirom.NiromError:
        return False
    for integrator in ("auto", "rk4", "be_newton", "be_fixed_point"):
        with warnings.catch_warnings(action="ignore"), suppress(nirom.NiromError):
            rom.predict([9.5, 9.5], integrator=integrator, steps=10)
    return bool(repr(rom))


@pytest.mark.parametrize("form", FORMS)
def test_flipped_bytes_are_refused_or_harmless(form, tmp_path):
    whole, rng = (DATA / f"format_1_{form}.nc").read_bytes(), np.random.default_rng(0)
    expected = nirom.load(DATA / f"format_1_{form}.nc").integrate([9.5, 9.5])
    for _ in range(150):
        damaged = bytearray(whole)
        damaged[rng.integers(rng.choice([3000, len(whole)]))] ^= int(rng.integers(1, 256))
        (tmp_path / "bad.nc").write_bytes(damaged)
        if exercise(tmp_path / "bad.nc"):
            np.testing.assert_array_equal(nirom.load(tmp_path / "bad.nc").integrate([9.5, 9.5]), expected)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_mutated_arrays_never_crash_even_with_a_matching_checksum(form, thorough, tmp_path):
    whole, rng, loaded = xr.load_dataset(DATA / f"format_1_{form}.nc"), np.random.default_rng(1), []
    for _ in range(150 if thorough else 20):
        dataset = whole.copy(deep=True)
        values = dataset[rng.choice(list(dataset))].values
        if rng.random() < 0.2:
            dataset = dataset.isel({rng.choice(list(dataset.dims)): slice(1, None)})
        else:
            choices = (
                [-1, 0, 1, 7, 10**6, -(2**31)]
                if values.dtype.kind == "i"
                else [0, np.nan, np.inf, 1e300, -1e300, 1e-300]
            )
            values.flat[rng.integers(values.size)] = rng.choice(choices)
        dataset.attrs["checksum"] = storage._checksum(
            {name: v.values for name, v in dataset.items()}, dataset.attrs
        )
        dataset.to_netcdf(tmp_path / "bad.nc")
        loaded.append(exercise(tmp_path / "bad.nc"))
    assert len(loaded) / 15 < sum(loaded) < len(loaded) * 14 / 15


def test_a_tree_with_a_cycle_is_refused(tmp_path):
    dataset = xr.load_dataset(DATA / "format_1_trees.nc")
    dataset.velocity_left[1] = 0
    dataset.to_netcdf(tmp_path / "cycle.nc")
    with pytest.raises(nirom.NiromError, match="damaged.*cycle"):
        nirom.load(tmp_path / "cycle.nc")


def test_a_file_of_format_3_keeps_its_interpolation_windows_fields_and_coverage():
    """Of stored runs of `front`, on every fourth cell, along the diagonal of their box."""
    rom = nirom.load(DATA / "format_3_interpolation.nc")
    run = rom.predict({"speed": 0.55, "decay": 0.5}, fields="behind")
    np.testing.assert_allclose(run.state, front([0.55, 0.5], run.time)[:, :120:4], atol=0.05)
    assert (
        rom.info["settings"]["clock"] == "matched" and rom.info["stored_runs"] == 8 and "windows" in repr(rom)
    )
    with pytest.warns(nirom.NiromWarning, match="do not lie densely enough"):
        assert not rom.predict({"speed": 0.35, "decay": 0.9}).trusted


def test_a_file_of_format_3_keeps_its_inputs_and_its_readout():
    """Of `driven.cell`."""
    signals = ([0, 0.4, 1], [0, 4, 1]), ([0], [0.5])
    run = nirom.load(DATA / "format_3_driven.nc").predict([1.5], inputs={"heat": signals[0], "draught": 0.5})
    inner = lagged(1.5, TIMES, signals)
    np.testing.assert_allclose(run.state[:, 1:], inner, rtol=2e-3)
    np.testing.assert_allclose(run.V, 4 - 0.05 * inner[:, 0] - 0.1 * np.arcsinh(run.heat), rtol=2e-3)


@pytest.mark.parametrize("kind", steady_models.KINDS)
def test_files_of_format_4_keep_their_steady_models(kind, tmp_path):
    """Of `steady_models.on_a_grid` and `on_a_mesh`. The expected values are those of their closed forms."""
    expected = json.loads((DATA / "format_4_expected.json").read_text())
    rom = nirom.load(DATA / f"format_4_{kind}.nc")
    run = rom.predict(expected["mu"])
    np.testing.assert_allclose(run.reduced, expected[kind], rtol=1e-12)
    assert abs(run.heat - steady_models.plane(kind, expected["mu"], run.x, run.y)).max() < 1e-12
    assert rom.steady and rom.info["method"] == kind and rom.info["validation_kind"] == "held out"
    assert contents_of(rom).audit.errors.max() == rom.validation_error == 4e-4
    rom.save(tmp_path / "again.nc")
    xr.testing.assert_identical(nirom.load(tmp_path / "again.nc").predict(expected["mu"]), run)


def test_every_model_is_written_in_format_4(tmp_path):
    by_hand({(1, 1): [-1]}, [1]).save(tmp_path / "rom.nc")
    assert xr.load_dataset(tmp_path / "rom.nc").format_version == 4


def write_with_checksum(dataset, path):
    checksum = storage._checksum({name: v.values for name, v in dataset.variables.items()}, dataset.attrs)
    dataset.assign_attrs(checksum=checksum).to_netcdf(path, engine="scipy")


@pytest.mark.slow
@pytest.mark.parametrize("kind", steady_models.KINDS)
def test_a_steady_model_with_any_array_damaged_is_refused_or_runs(kind, tmp_path):
    whole, loaded = xr.load_dataset(DATA / f"format_4_{kind}.nc"), []
    own = [name for name in whole if name.startswith((kind, "laws", "anchors"))]
    damaged = [whole.drop_vars(name) for name in own]
    damaged += [whole.isel({axis: slice(1, None)}) for axis in whole[own].dims]
    for name in own:
        choices = [-1, 10**6] if whole[name].dtype.kind == "i" else [0, np.nan, -1e300]
        damaged += [whole.assign({name: xr.full_like(whole[name], value)}) for value in choices]
    for dataset in damaged:
        write_with_checksum(dataset, tmp_path / "bad.nc")
        with warnings.catch_warnings(action="error"), suppress(nirom.NiromError):
            warnings.simplefilter("ignore", nirom.NiromWarning)
            loaded.append(rom := nirom.load(tmp_path / "bad.nc"))
            runs = rom.predict(steady_models.points(3))
            assert (np.isfinite(runs.reduced).all("mode") != runs.diverged).all()
            rom.integrate([2.0, 1.0])
    assert 5 < len(loaded) < len(damaged) / 2


@pytest.mark.parametrize("kind", ['"proved"', "7", "[]"])
def test_an_unknown_kind_of_validation_is_refused(kind, tmp_path):
    dataset = xr.load_dataset(DATA / "format_4_equation.nc")
    write_with_checksum(
        dataset.assign_attrs(record=dataset.record.replace('"held out"', kind)), tmp_path / "bad.nc"
    )
    with pytest.raises(nirom.NiromError, match="damaged: the kind of validation is unknown"):
        nirom.load(tmp_path / "bad.nc")


def test_a_file_of_format_4_keeps_its_error_bars_pieces_and_extremes():
    """It is a fit of (1 + a x) exp(-t), which doubles where a > 0.4, on five cells x = 0...1."""
    rom, a = nirom.load(DATA / "format_4_error_bars.nc"), np.array([0.1, 0.8])
    runs = rom.sweep(a[:, None], [1.0], interval=0.95)
    np.testing.assert_allclose(runs.ever, (1 + a) * [1, 2], 2e-3)
    np.testing.assert_allclose(runs.square[:, 0], np.exp(-2) * np.array([1, 4]), 2e-3)
    assert runs.trusted.all() and (runs.ever_upper - runs.ever_lower < 1e-2).all()


@pytest.mark.slow
def test_error_bars_with_any_array_damaged_are_refused_or_run(tmp_path):
    whole = xr.load_dataset(DATA / "format_4_error_bars.nc")
    own = [name for name in whole if name.startswith(("error_", "spread_", "peak", "amplitude_edge"))]
    damaged = [whole.drop_vars(name) for name in own[::2]]
    damaged += [whole.isel({axis: slice(1, None)}) for axis in whole[own].dims if whole.sizes[axis] > 1]
    refused = 0
    for dataset in damaged + [whole.assign({name: xr.full_like(whole[name], -7)}) for name in own[1::2]]:
        write_with_checksum(dataset, tmp_path / "bad.nc")
        with warnings.catch_warnings(action="ignore"):
            try:
                nirom.load(tmp_path / "bad.nc").predict([[0.1], [0.8]], [1.0], interval=0.9)
            except nirom.NiromError:
                refused += 1
    assert refused > len(damaged) / 2
