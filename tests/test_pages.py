"""The report and the explorer, in a real browser."""

import os
import re
import select
import shutil
import socket
import socketserver
import subprocess
import sys
import threading
import warnings
from contextlib import contextmanager, suppress
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
import pyvista as pv
import steady_models
from playwright.sync_api import expect, sync_playwright
from shaped import at_sea, on_mesh, plane, sea, triangles
from support import DATA, decay, needs, quiet_fit

import nirom
from nirom.cli.main import main
from nirom.models.audit import DIVERGED
from nirom.pages.charts import MOST_POINTS, thinned
from nirom.pages.model_report import page_of
from nirom.surrogate import contents_of

pytestmark = [pytest.mark.slow, needs("chromium")]

SCRIPT = "<script>window.hit=1</script>"
IMAGE = "$$x$$<img src=x onerror='window.hit=1'>"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


@contextmanager
def visiting(browser, address):
    """It must ask for nothing from elsewhere, raise no error, and run none of the user's text."""
    page, asked, errors = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(address)
    yield page
    assert not errors and page.evaluate("window.hit") is None
    assert all(url.startswith((address, "data:")) for url in asked)
    page.close()


@contextmanager
def exploring(browser, path):
    words = [sys.executable, "-m", "nirom", "explore", path, "--no-browser"]
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, text=True, env=os.environ | {"BOKEH_RESOURCES": "cdn"}
    ) as server:
        try:
            address = re.search(r"http://\S+", server.stdout.readline())[0]
            listening = [
                c.laddr.ip for c in psutil.Process(server.pid).net_connections() if c.status == "LISTEN"
            ]
            assert listening == ["127.0.0.1"]
            with visiting(browser, address) as page:
                expect(page.locator(".sign")).to_contain_text(re.compile("trusted", re.I), timeout=60_000)
                yield page
        finally:
            server.terminate()


def drag(page, number, share):
    box, handle = page.locator(".slider").nth(number).bounding_box(), page.get_by_role("slider").nth(number)
    before = page.locator(".typed input").nth(number).input_value()
    handle.hover()
    page.mouse.down()
    page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)
    page.mouse.up()
    expect(page.locator(".typed input").nth(number)).not_to_have_value(before, timeout=30_000)
    page.wait_for_timeout(700)


@contextmanager
def redrawn(page):
    """Wait until the table of values has changed."""
    before = page.locator(".values table").inner_text()
    yield
    expect(page.locator(".values table")).not_to_have_text(before, timeout=30_000, use_inner_text=True)


def typed(page, number, text):
    page.locator(".typed input").nth(number).fill(text)
    page.keyboard.press("Enter")


def numbers(page, kind):
    if kind == "setting":
        return [float(box.input_value()) for box in page.locator(".typed input").all()]
    return list(map(float, page.locator(f".{kind} b").all_text_contents()))


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    def solve(mu, times):
        if mu[0] > 1.9:
            raise RuntimeError(SCRIPT)
        return dict(zip(["heat", IMAGE], at_sea(mu[0] + mu[1] / 1000, times).values(), strict=True))

    outputs = {"</td>" + SCRIPT: {"at": {"x": 1, "y": 2}, "field": "heat"}}
    ranges = {SCRIPT: (1, 2), IMAGE + "2": (0.1, 100), "g": (9.8, 9.8)}
    problem = sea(
        velocity=None, initial_state=None, solve=solve, parameters=ranges, outputs=outputs, units={"x": IMAGE}
    )
    quiet_fit(problem).save(path := tmp_path_factory.mktemp("pages") / "<b>rom.nc")
    return path


def test_sliders_change_the_picture_and_show_what_predict_gives(browser, awkward):
    rom = nirom.load(awkward)
    with exploring(browser, awkward) as page:
        expect(page.locator(".setting").first).to_contain_text(SCRIPT)
        expect(page.locator(".setting").nth(1)).to_contain_text(IMAGE)
        for slider, share in ((2, 0.3), (0, 0.2), (1, 0.9)):
            before = page.locator(".field").first.screenshot()
            drag(page, slider, share)
            assert page.locator(".field").first.screenshot() != before
            *mu, time = numbers(page, "setting")
            run = rom.predict([*mu, 9.8], [time])
            expected = [
                run[rom.outputs[0]].item(),
                run.heat.min(),
                run.heat.max(),
                run[IMAGE].min(),
                run[IMAGE].max(),
            ]
            np.testing.assert_allclose(numbers(page, "values"), expected, rtol=1e-5)
        assert mu[0] < 1.3 and mu[1] > 30 and 0.2 < time < 0.4
        expect(page.locator(".sign")).to_contain_text("Trusted")
        drag(page, 0, 1)
        expect(page.locator(".sign")).to_contain_text(re.compile("NOT TRUSTED.*failed nearby"))


def test_the_explorer_draws_meshes_and_drives_inputs(browser):
    with exploring(browser, DATA / "format_3_mesh.nc") as page:
        before = [picture.screenshot() for picture in page.locator(".field").all()]
        drag(page, 1, 0.1)
        assert len(before) == 2 and not set(before) & {
            picture.screenshot() for picture in page.locator(".field").all()
        }
    with exploring(browser, path := DATA / "format_3_driven.nc") as page:
        drag(page, 1, 0.9)
        k, heat, draught, time = numbers(page, "setting")
        expected = nirom.load(path).predict([k], [time], inputs={"heat": heat, "draught": draught}).V.item()
        assert heat > 3 and numbers(page, "values")[0] == pytest.approx(expected, rel=1e-5)


def test_a_port_that_is_taken_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["explore", str(DATA / "format_3_mesh.nc"), "--port", str(taken.getsockname()[1])]) == 1
    assert "Choose another --port" in capsys.readouterr().err


@contextmanager
def reading(browser, model, folder):
    assert main(["report", str(model), "-o", str(folder / "report.html")]) == 0
    with visiting(browser, (folder / "report.html").as_uri()) as page:
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
        yield page


def test_the_report_has_all_its_parts_and_keeps_names_as_text(browser, awkward, tmp_path):
    rom = nirom.load(awkward)
    with reading(browser, awkward, tmp_path) as page:
        text = page.inner_text("body")
        assert SCRIPT in text and "<b>rom.nc" in text and not page.locator("script").count()
        assert page.locator("img").count() == 7 and f"has the error {rom.validation_error:.1e}" in text
        expect(page.locator("#verdict")).to_contain_text(
            re.compile("met its tolerance.*where the simulator failed")
        )
        expect(page.locator(".cause").first).to_contain_text(SCRIPT)


def test_reports_of_a_miss_of_stored_runs_and_of_old_files(browser, tmp_path):
    quiet_fit(decay(), 1e-6, modes=1).save(tmp_path / "miss.nc")
    points, times = triangles()[0], np.linspace(0, 1, 11)
    runs = [nirom.simulate(on_mesh(points, triangles()), [k], times=times) for k in np.linspace(1, 2, 7)]
    nirom.fit(snapshots=runs).save(tmp_path / "stored.nc")
    np.testing.assert_allclose(
        nirom.load(tmp_path / "stored.nc").predict([1.2], times).state, plane(points, 1.2, times), rtol=1e-3
    )
    cases = {
        tmp_path / "miss.nc": "Do not trust this model",
        tmp_path / "stored.nc": "stored runs were left out",
        DATA / "format_1_kernel.nc": "holds no validation run",
        DATA / "format_3_driven.nc": "met its tolerance",
    }
    for model, words in cases.items():
        with reading(browser, model, tmp_path) as page:
            assert words in page.inner_text("body")


def test_the_explorer_of_a_steady_model_has_no_time(browser):
    with exploring(browser, DATA / "format_4_equation.nc") as page:
        assert page.get_by_role("slider").count() == 2 == page.locator(".field").count()
        before = page.locator(".field").first.screenshot()
        drag(page, 0, 0.1)
        assert page.locator(".field").first.screenshot() != before
        mu, shown = numbers(page, "setting"), numbers(page, "values")
        expected = [steady_models.plane("equation", mu, *place) for place in ((1, 2), (0, 1), (2, 3))]
        np.testing.assert_allclose(shown[2:5], expected, rtol=1e-5)
        assert mu[0] < 1.3 and len(mu) == 2 and not page.get_by_text("time").count()
        expect(page.locator(".sign")).to_contain_text("Trusted")


def test_the_report_of_a_steady_model_has_no_time(browser, tmp_path):
    with reading(browser, DATA / "format_4_equation.nc", tmp_path) as page:
        text = page.inner_text("body") + page.evaluate("[...document.images].map(image => image.alt).join()")
        assert not re.search("time|path", text) and page.locator("img").count() == 5
        expect(page.locator("#verdict")).to_contain_text("4.00e-04, held out: the worst of 3 runs")
        well = steady_models.plane("equation", steady_models.points(12)[-1], 1, 2)
        assert f"well\t{well / 1.0004:.6g}\t{well:.6g}\t4.0e-04" in text


def test_a_steady_check_without_a_finite_value_is_named_and_not_drawn():
    contents = contents_of(nirom.load(DATA / "format_4_equation.nc"))
    audit = replace(contents.audit, errors=np.array([1e-4, 2e-4, DIVERGED]))
    record = replace(contents.record, validation_error=np.inf, limit="budget")
    page = page_of(replace(contents, audit=audit, record=record), "rom.nc")
    assert "Do not trust" in page and "and has no finite value." in page and "their difference" not in page


def test_the_explorer_draws_the_shape_and_names_the_choice(browser):
    with exploring(browser, DATA / "format_4_shape.nc") as page:
        drag(page, 0, 0.95)
        expect(page.locator(".values")).to_contain_text("gaugenan")
        with redrawn(page):
            page.locator(".typed select").select_option("high")
        radius = numbers(page, "setting")[0]
        peak = nirom.load(DATA / "format_4_shape.nc").predict([radius, "high"]).stress.max().item()
        assert numbers(page, "values")[-1] == pytest.approx(peak, rel=1e-5)


def test_a_driven_model_under_a_step_a_ramp_and_a_table(browser):
    rom = nirom.load(path := DATA / "format_3_driven.nc")
    signals = {"step": ([0.2, 0.2], [0, 2]), "ramp": ([0, 1], [0, 2]), "table": ([0, 0.5, 1], [1, 3.5, 0])}
    with exploring(browser, path) as page:
        for shape, signal in signals.items():
            with redrawn(page):
                page.locator(".shape select").first.select_option(shape)
            if shape == "table":
                with redrawn(page):
                    page.locator(".table textarea").first.fill("t\theat\n0\t1\n0,5\t3,5\n1\t0")
                    page.keyboard.press("Tab")
            expected = rom.predict([1.5], [1], inputs={"heat": signal, "draught": 0}).V.item()
            assert numbers(page, "values")[0] == pytest.approx(expected, rel=1e-5)
        page.locator(".table textarea").first.fill("0 1\nsoon 2")
        page.keyboard.press("Tab")
        expect(page.locator(".sign")).to_contain_text("NOT UPDATED")


def hover(page, plot, across=0.5, up=0.5):
    """Return the value under the mouse."""
    plot.scroll_into_view_if_needed()
    box = plot.locator(".bk-events").first.bounding_box()
    for shift in (3, 0):
        page.mouse.move(box["x"] + across * box["width"] + shift, box["y"] + (1 - up) * box["height"])
        page.wait_for_timeout(300)
    return float(page.locator(".bk-tooltip-row-value:visible").first.inner_text())


@pytest.fixture(scope="module", params=["grid", "mesh"])
def solid(request, tmp_path_factory):
    """A cube that is hot around one point inside. The runs differ most from a smooth response there."""
    line = np.linspace(0, 1, 9)
    mesh = pv.ImageData(dimensions=(9, 9, 9), spacing=[0.125] * 3).cast_to_unstructured_grid()
    spot = np.exp(-20 * ((np.array(mesh.points) - [0.5, 0.5, 0.25]) ** 2).sum(axis=1))
    spot, place = (
        (spot, {"mesh": mesh})
        if request.param == "mesh"
        else (spot.reshape(9, 9, 9), {"coordinates": dict.fromkeys("zyx", line)})
    )
    problem = nirom.Problem(
        solve=lambda mu: 300 + 25 * mu[0] ** 2 * spot, parameters={"k": (1, 3)}, steady=True, **place
    )
    quiet_fit(problem).save(path := tmp_path_factory.mktemp("solid") / "rom.nc")
    return path


def test_values_inside_a_solid_are_read_on_a_cut(browser, solid):
    with exploring(browser, solid) as page:
        assert numbers(page, "values")[-1] == pytest.approx(400, rel=1e-3)
        page.locator(".across select").select_option("a cut across z")
        expect(page.get_by_role("slider").last).not_to_have_attribute("disabled", "")
        page.wait_for_timeout(500)
        for _ in range(25):
            page.get_by_role("slider").last.press("ArrowLeft")
        for _ in range(20):  # the server draws each of those cuts in turn
            hottest = max(hover(page, page.locator(".field"), across, 0.52) for across in (0.45, 0.5, 0.55))
            if hottest > 380:
                break
        assert 380 < hottest <= 401


def test_the_report_cuts_a_solid_where_its_error_lies(browser, solid, tmp_path):
    with reading(browser, solid, tmp_path) as page:
        assert "z = 0.25" in page.locator("img").first.get_attribute("alt")


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Twelve long names and a fixed one, 14 fields, and ten outputs at 101325 ± 0.03."""
    names = [f"thermal_conductivity_of_the_insulation_layer_{k}" for k in range(11)] + ["风速 température"]
    times, x, rng = np.linspace(0, 1, 21), np.linspace(0, 1, 5), np.random.default_rng(0)

    def run(mu):
        wave = 101325 + 0.015 * mu[-1] * np.sin(6 * times[:, None] + x)
        fields = {f"压力{k}": wave + 0.001 * k for k in range(14)}
        return {"mu": dict(zip(names, mu, strict=True)) | {"gravity": 9.81}, "state": fields, "times": times}

    outputs = {f"tap{k}": {"mean": f"压力{k}"} for k in range(10)}
    rom = quiet_fit(
        snapshots=list(map(run, rng.uniform(1, 2, (14, 12)))),
        outputs=outputs,
        method="interpolation",
        tolerance=1e-9,
    )
    contents, next_run = contents_of(rom), dict.fromkeys(names, 1.5) | {"gravity": 9.81}
    rom = nirom.Surrogate(replace(contents, record=replace(contents.record, suggested_runs=[next_run])))
    rom.save(path := tmp_path_factory.mktemp("crowded") / "rom.nc")
    return path


def test_a_crowded_model_on_a_laptop(browser, crowded):
    rom = nirom.load(crowded)
    with exploring(browser, crowded) as page:
        expect(page.locator(".sign")).to_be_in_viewport(ratio=1)
        assert (page.locator(".field").count(), page.locator(".curve").count()) == (14, 10)
        label, box = (page.locator(kind).first.bounding_box() for kind in (".setting", ".typed"))
        assert label["x"] + label["width"] <= box["x"] and not page.locator(".noUi-tooltip").count()
        expect(page.locator(".notes")).to_contain_text("Held fixed: gravity = 9.81")
        with redrawn(page):
            typed(page, 11, "1,234567")
        expect(page.locator(".sign")).to_be_in_viewport(ratio=1)
        mu = [float(box.input_value().replace(",", ".")) for box in page.locator(".typed input").all()[:12]]
        with warnings.catch_warnings(action="ignore"):
            run = rom.predict([*mu, 9.81])
        assert (
            numbers(page, "values")[0] == pytest.approx(run.tap0[-1].item(), abs=1e-4) and mu[11] == 1.234567
        )
        assert np.abs(hover(page, page.locator(".curve").first, 0.4) - run.tap0.values).min() < 1e-4
        typed(page, 0, "much")
        expect(page.locator(".sign")).to_contain_text("'much' is no value")


def test_a_narrow_peak_survives_the_thinning_of_a_curve():
    values = np.random.default_rng(0).random(100_003)
    values[[54_321, 7]] = 9, -9
    assert {0, 7, 54_321, 100_002} <= set(kept := thinned(values)) and len(kept) <= MOST_POINTS + 2


def test_the_report_shows_ranges_and_next_runs_and_draws_any_script(browser, crowded, tmp_path):
    with (
        warnings.catch_warnings(action="error"),
        reading(browser, crowded, tmp_path) as page,
    ):  # of a missing glyph
        expect(page.locator("#ranges")).to_contain_text("gravityheld at 9.81")
        expect(page.locator("#suggested tr")).to_have_count(
            1 + len(nirom.load(crowded).info["suggested_runs"])
        )
        assert page.locator("img[alt*='压力']").count() == 14 and page.locator("#suggested td").count()


def test_the_explorer_opens_through_a_tunnel_on_another_port(browser):
    class Forward(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as far, suppress(OSError):
                other = {self.request: far, far: self.request}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(2**16):
                    other[ready].sendall(data)

    with exploring(browser, DATA / "format_4_equation.nc") as direct:
        port = urlsplit(direct.url).port
        with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forward) as tunnel:
            tunnel.daemon_threads = True
            threading.Thread(target=tunnel.serve_forever, daemon=True).start()
            with visiting(browser, f"http://localhost:{tunnel.server_address[1]}/") as page:
                expect(page.locator(".sign")).to_contain_text("Trusted", timeout=30_000)
            tunnel.shutdown()
