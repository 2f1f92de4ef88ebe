"""What the pictures hold."""

import re

import numpy as np
import pytest
import pyvista as pv
import steady_models
from matplotlib import pyplot
from shaped import LAND, X, Y, at_sea, grid, on_grid, on_mesh, plane, sea, triangles
from support import DATA, decay, error_of

import nirom
from nirom.drawing.rasters import Raster
from nirom.drawing.views import Patches, Sheet, views_of
from nirom.geometry.meshes import Mesh
from nirom.pages.sliders import SliderRange
from nirom.surrogate import contents_of


@pytest.fixture(autouse=True)
def no_figure_is_left():
    yield
    pyplot.close("all")


def drawn(figure):
    figure.canvas.draw()
    return {axes.get_ylabel(): axes for axes in reversed(figure.axes)}


def only_view(problem):
    (view,) = views_of(problem.geometry, problem.geometry.shown(problem.dof))
    return view


def test_a_grid_is_drawn_upright_with_its_land_and_outputs():
    rom = nirom.fit(sea(outputs={"$cost^": {"mean": "salt"}}))
    axes = drawn(rom.plot([1.3], [0.5]))
    picture = axes["y"].collections[0]
    np.testing.assert_allclose(
        picture.get_array().filled(np.nan), at_sea(1.3, [0.5])["heat"][0, ::-1], rtol=1e-2
    )
    assert (picture.get_array().mask == LAND[::-1]).all() and axes["y"].get_xlabel() == "x [km]"
    times, values = axes[r"\$cost^"].lines[0].get_data()
    np.testing.assert_allclose(values, rom.predict([1.3], times)["$cost^"])
    assert "heat [K]" in axes and "heat [K]" not in drawn(rom.plot([1.3], fields="salt"))


def test_curves_and_the_sign_of_doubt():
    rom = nirom.fit(decay(coordinates={"depth": ([3, 1, 2], "m")}))
    line = drawn(rom.plot({"k": 1.5}))["state"].lines[-1]
    np.testing.assert_allclose(line.get_data(), [[1, 2, 3], np.exp(-1.5 * np.array([2, 5, 1]))], atol=1e-3)
    with pytest.warns(nirom.NiromWarning, match="not trusted"):
        assert "NOT TRUSTED" in rom.plot([2.5]).get_suptitle()
    with pytest.raises(nirom.NiromError, match="one point"):
        rom.plot([[1], [2]])


def test_meshes_inputs_and_files_without_a_geometry():
    rom, (points, cells) = nirom.load(DATA / "format_3_mesh.nc"), triangles(3)
    nodal, inside = (axes.collections[0] for axes in rom.plot([1.3], [1]).axes if axes.get_title())
    np.testing.assert_allclose(nodal.get_array(), plane(points, 1.3, [1])[0], rtol=2e-3)
    np.testing.assert_allclose(inside.get_array(), plane(points[cells].mean(axis=1), 1.3, [1])[0], rtol=2e-3)
    axes = drawn(
        nirom.load(DATA / "format_3_driven.nc").plot([1.5], inputs={"heat": ([0, 1], [0, 4]), "draught": 0})
    )
    assert {"inner", "volts", "V"} <= set(axes) and axes["heat"].lines[0].get_ydata()[-1] == pytest.approx(4)
    assert drawn(nirom.load(DATA / "format_2_history.nc").plot([1.5]))["state"].get_xlabel() == "unknown"


def test_a_solid_shows_its_surface_and_a_block_its_middle():
    box = pv.ImageData(dimensions=(4, 4, 4)).cast_to_unstructured_grid()
    view = only_view(on_mesh(box.points, box))
    assert (
        isinstance(view, Patches)
        and len(view.triangles) == 6 * 9 * 2
        and len(np.unique(view.triangles)) == 64 - 8
    )
    view = only_view(grid(initial_state=np.ones((5, 9, 7)), coordinates={"y": Y, "x": X, "z": np.arange(7)}))
    assert isinstance(view, Sheet) and view.title == "state, z = 3"
    assert (view.unknowns == np.arange(315).reshape(5, 9, 7)[::-1, :, 3]).all()


@pytest.mark.parametrize("cells", ["triangles", "pixels"])
def test_the_pixels_of_a_mesh_interpolate_it(cells):
    mesh = triangles() if cells == "triangles" else pv.ImageData(dimensions=(6, 6, 1), spacing=(0.2, 0.2, 1))
    points = mesh[0] if cells == "triangles" else mesh.points
    image = Raster.of(only_view(on_mesh(points, mesh)), 36).image(plane(points, 1, [0])[0])
    centres = (np.arange(400) + 0.5) / 400
    np.testing.assert_allclose(image, 1 + centres + 2 * centres[:, None], atol=5e-3)


def test_the_pixels_of_an_uneven_grid_are_its_nearest_values():
    image = Raster.of(only_view(grid()), 45).image(on_grid(1, [0]).ravel())
    nearest = np.abs(np.linspace(0.9, 3.25, 801)[1::2, None] - Y).argmin(axis=1)
    np.testing.assert_array_equal(image, on_grid(1, [0])[0, nearest])


@pytest.mark.parametrize(
    "notched",
    [SliderRange("a", 1e5, 1e5 + 1), SliderRange("a", 1e-9, 3, True), SliderRange("a", 2, 8, False, True)],
)
def test_a_slider_reaches_both_ends_and_rises(notched):
    values = [notched.value(notch) for notch in range(notched.notches + 1)]
    assert (values[0], values[-1]) == (notched.lower, notched.upper) and (np.diff(values) > 0).all()


def test_the_audit_is_of_the_worst_validation_run():
    rom = nirom.fit(grid(outputs={"first": 0}), 1e-2)
    audit = contents_of(rom).audit
    for (k,), error in zip(audit.checked, audit.errors, strict=True):
        run, exact = rom.predict([k], audit.times), on_grid(k, audit.times)
        assert error == pytest.approx(
            error_of(run.state.values.reshape(-1, 45), exact.reshape(-1, 45), audit.times), rel=0.05, abs=1e-5
        )
    (k,) = audit.checked[audit.errors.argmax()]
    assert audit.errors.max() == rom.validation_error and len(audit.made) == rom.info["full_runs"]
    np.testing.assert_allclose(audit.frames[0], on_grid(k, audit.frame_times).reshape(-1, 45), rtol=1e-2)
    np.testing.assert_allclose(
        audit.frames[1],
        rom.lift(rom.integrate([k], times=np.sort(audit.frame_times)))[
            np.argsort(np.argsort(audit.frame_times))
        ],
    )
    np.testing.assert_allclose(audit.outputs[1, :, 0], rom.predict([k], audit.times)["first"])


def test_a_notebook_shows_the_summary_as_text():
    page = nirom.fit(decay(parameters={"<script>": (1, 2)}))._repr_html_()
    assert "&lt;script&gt; 1...2" in page and "<script>" not in page and "validation error" in page


@pytest.mark.parametrize("shape", steady_models.SHAPES)
def test_a_steady_run_is_drawn_with_its_numbers_and_no_time(shape):
    rom, mu = steady_models.SHAPES[shape](), [1.5, 0.75]
    figure = rom.plot(mu)
    texts = [text.get_text() for text in figure.findobj(pyplot.Text)]
    assert f"{rom.predict(mu).tip.item():.6g}" in texts and not re.search("time|^t =", "\n".join(texts), re.M)
    if shape == "bare":
        drawn, truth = figure.axes[0].lines[0].get_ydata(), steady_models.exact("equation", mu)
    else:
        drawn = figure.axes[0].collections[0].get_array().filled(np.nan)
        places = (X, Y[::-1, None]) if shape == "grid" else triangles()[0].T
        truth = steady_models.plane(rom.info["method"], mu, *places)
    np.testing.assert_allclose(drawn, np.where(LAND[::-1], np.nan, truth) if shape == "grid" else truth)


def test_a_steady_plot_says_what_is_not_trusted_and_takes_no_times():
    rom = steady_models.on_a_grid()
    with pytest.warns(nirom.NiromWarning, match="trained range"):
        figure = rom.plot([9.0, 1.0], fields="well")
    assert "NOT TRUSTED" in figure.get_suptitle() and len(figure.axes) == 1
    with pytest.raises(nirom.NiromError, match="is steady.*Leave out times"):
        rom.plot([2.0, 1.0], [0.0])


def test_the_surface_of_quadratic_tetrahedra_is_that_of_their_corners():
    solid = pv.ImageData(dimensions=(4, 4, 4)).triangulate()
    corners = solid.cells_dict[pv.CellType.TETRA]
    ends = corners[:, [[k, k] for k in range(4)] + [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]]
    points, cells = np.unique(
        np.array(solid.points)[ends].mean(axis=2).reshape(-1, 3), axis=0, return_inverse=True
    )
    mesh = Mesh.of(pv.UnstructuredGrid({pv.CellType.QUADRATIC_TETRA: cells.reshape(-1, 10)}, points))
    first, second, third = mesh.points[mesh.triangles()[0].T]
    assert np.linalg.norm(np.cross(second - first, third - first), axis=1).sum() / 2 == pytest.approx(6 * 9)
