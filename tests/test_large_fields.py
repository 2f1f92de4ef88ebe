"""Local bases, single precision, single unknowns, and stored runs that are too large to copy."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from closed_forms import runs_only
from support import DATA, quiet_fit, with_policy

import nirom
from nirom.basis.regions import local_bases
from nirom.io import storage
from nirom.policy import REGIONS
from nirom.runtime import lifting
from nirom.study import gallery
from nirom.surrogate import contents_of

X, Y = np.meshgrid(np.linspace(0, 1, 151), np.linspace(0, 1, 21))
TIMES = np.linspace(0, 1, 201)


def slanted(mu, times):
    """Two fields, with a front that crosses the grid aslant."""
    behind = mu[0] * np.reshape(times, (-1, 1, 1)) - X - 0.1 * Y
    return {"u": 2 + np.tanh(30 * behind), "v": 1000 * (1 + np.exp(-((15 * behind) ** 2)))}


@pytest.fixture(scope="module")
def front():
    with pytest.MonkeyPatch.context() as patch:
        with_policy(patch, REGIONS, least_bytes=0, gain=1)
        problem = runs_only(slanted, {"c": (0.8, 1)}, outputs={"spot": 700})
        return nirom.fit(problem, method="interpolation")


@pytest.mark.slow
def test_local_bases_are_small_and_keep_the_tolerance(front):
    local = contents_of(front).local
    assert local.ranks[local.region_of].mean() < front.modes / 3 and "local bases" in repr(front)
    run, truth = front.predict([0.87], TIMES), slanted([0.87], TIMES)
    for name, own in truth.items():
        assert np.mean(np.linalg.norm(run[name] - own, axis=(1, 2)) / np.linalg.norm(own, axis=(1, 2))) < 1e-3
    np.testing.assert_allclose(run.spot, run.state[:, 700], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("when", ["always", "never"])
@pytest.mark.parametrize("rows", [1, 7, 61, 201])
def test_each_way_of_lifting_gives_the_plain_product(front, rows, when, monkeypatch, tmp_path):
    monkeypatch.setattr(lifting, "BYTES_PER_THREAD", 2**16)
    for kernel in (
        (lifting.lift_doubles, lifting.lift_singles, lifting.lift_windows) if when == "never" else ()
    ):
        monkeypatch.setattr(kernel, "run", kernel._plain)
    front.save(tmp_path / "rom.nc")
    contents, reduced = contents_of(front), front.integrate([0.9], times=TIMES[-rows:])
    expected = contents.reference + reduced @ contents.vectors.T
    assert (tmp_path / "rom.nc").stat().st_size < contents.vectors.nbytes
    for rom in (nirom.load(tmp_path / "rom.nc"), nirom.Surrogate(replace(contents, local=None))):
        for dtype, error in (("float64", 1e-11), (np.float32, 1e-7)):
            run = rom.predict([0.9], TIMES[-rows:], dtype=dtype)
            assert run.state.dtype == run.u.dtype == dtype
            np.testing.assert_allclose(run.state, expected, rtol=error)
            np.testing.assert_allclose(rom.lift(reduced, "v", dtype=dtype), expected[:, X.size :], rtol=error)
            for some in (np.arange(3, 6000), [5000, 2, -1], 17, np.arange(2 * X.size) % 3 == 0):
                found = rom.predict([0.9], TIMES[-rows:], unknowns=some, dtype=dtype)
                np.testing.assert_allclose(found.state, expected[:, np.atleast_1d(some)], rtol=error)
                np.testing.assert_allclose(found.state, expected[:, found.dof], rtol=error)


@pytest.mark.parametrize("seed", range(3))
def test_local_bases_add_no_more_than_is_allowed_and_keep_zeros(seed):
    rng = np.random.default_rng(seed)
    places = np.tile(np.linspace(0, 1, 203), 30)[: rng.integers(5000, 6000)]
    scales = np.where(np.arange(len(places)) < 3000, 1.0, 1e6)
    snapshots = np.tanh(80 * (np.linspace(0, 1, 300)[:, None] - places)) * (places > 0.02)
    left, values, right = np.linalg.svd(snapshots, full_matrices=False)
    vectors, states = right[:120].T * (scales * (places > 0.02))[:, None], (left * values)[:, :120]
    found = local_bases(vectors, scales, states, 0.05).vectors(len(places))
    assert 0.04 < np.linalg.norm(states @ (found - vectors).T / scales) / np.sqrt(300) <= 0.05
    assert not found[places <= 0.02].any()
    assert (
        local_bases(rng.normal(size=vectors.shape), 1 + 0 * scales, rng.normal(size=(300, 120)), 1e-3) is None
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dtype": "int32"}, "dtype must be"),
        ({"dtype": "half a word"}, "dtype must be"),
        *(({"unknowns": own}, "unknowns must be") for own in ([], [10**9], [0.5], "u", [[1]], [True, False])),
        ({"unknowns": [1], "fields": "u"}, "not both"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(nirom.NiromError, match=message):
        nirom.load(DATA / "format_4_local.nc").predict([0.9], **options)


def test_a_file_of_format_4_keeps_its_local_bases_and_a_damaged_one_is_refused(tmp_path):
    """It is a fit of 2 + tanh(12 (c t - x)) to 1e-2, on 203 cells x = 0...1."""
    rom, whole = nirom.load(DATA / "format_4_local.nc"), xr.load_dataset(DATA / "format_4_local.nc")
    exact = 2 + np.tanh(12 * (0.9 * 0.6 - np.linspace(0, 1, 203)))
    assert contents_of(rom).local and np.abs(rom.predict([0.9], [0.6]).state - exact).max() < 0.03
    own, opened = [name for name in whole if name.startswith("region_")], 0
    damaged = [whole.drop_vars(name) for name in own] + [
        whole.isel({axis: slice(1, None)}) for axis in whole[own].dims
    ]
    for dataset in damaged + [
        whole.assign({name: whole[name] + k})
        for name in ("region_ranks", "region_region_of")
        for k in (-1, 1, 10**6)
    ]:
        checksum = storage._checksum({name: v.values for name, v in dataset.variables.items()}, dataset.attrs)
        dataset.assign_attrs(checksum=checksum).to_netcdf(tmp_path / "bad.nc", engine="scipy")
        with suppress(nirom.NiromError):
            opened += bool(nirom.load(tmp_path / "bad.nc"))
    assert len(own) == 4 and not opened


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 1e5])
def test_large_stored_runs_are_neither_copied_nor_changed(offset, monkeypatch):
    """Their directions are in single precision, unless an offset needs more."""
    monkeypatch.setattr("nirom.io.snapshots.LARGE_RUN", 0)
    monkeypatch.setattr("nirom.fom.condensing.MANY_BYTES", 0)
    x, times = np.linspace(0, 1, 6000), TIMES[::5]

    def state(k):
        return {"a": offset + np.exp(-k * np.outer(times, x)), "b": 2 + np.sin(k * x + times[:, None])}

    runs = [{"mu": [k], "times": times, "state": state(k)} for k in np.linspace(1, 2, 9)]
    run = quiet_fit(snapshots=runs, method="interpolation").predict([1.37], times)
    for name, own in state(1.37).items():
        assert np.abs(run[name] - own).max() < 1e-2 * np.ptp(own)
        assert runs[0]["state"][name].flags.writeable and (runs[0]["state"][name] == state(1)[name]).all()


def test_the_shock_of_the_gallery_conserves_u_and_moves_at_the_speed_of_its_jump():
    with warnings.catch_warnings(action="error"):
        run = nirom.simulate(gallery.burgers2d(100), [5.0, 0.02], times=[0.0, 10.0, 10.025])
    top = run.u.isel(y=-1).values
    gained = 5**2 / 2 - top[1, -1] ** 2 / 2 + 0.02 * np.exp(0.02 * run.x.values).sum()
    assert (top[2] - top[1]).sum() / 0.025 == pytest.approx(gained, rel=1e-6)
    assert 30 < run.x[np.diff(top[1]).argmin()] < 33  # (5 + 1) / 2 times 10, and a little for the source
