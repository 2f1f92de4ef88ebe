"""The report and the explorer, in a real browser."""

import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import psutil
import pytest
import steady_models
from playwright.sync_api import expect, sync_playwright
from shaped import at_sea, on_mesh, plane, sea, triangles
from support import DATA, decay, needs, quiet_fit

import nirom
from nirom.cli.main import main
from nirom.models.audit import DIVERGED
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
    page, asked, errors = browser.new_page(viewport={"width": 1400, "height": 1000}), [], []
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
    before = page.locator(".setting").nth(number).text_content()
    handle.hover()
    page.mouse.down()
    page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)
    page.mouse.up()
    expect(page.locator(".setting b").nth(number)).not_to_have_text(
        before.rpartition("= ")[2], timeout=30_000
    )
    page.wait_for_timeout(500)


def numbers(page, kind):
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
        tmp_path / "stored.nc": "each run was left out in turn",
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
        expect(page.locator(".values").last).to_contain_text("gaugenan")
        before = page.locator(".setting b").nth(1).text_content()
        drag(page, 1, float(before == "low"))
        assert {before, page.locator(".setting b").nth(1).text_content()} == {"low", "high"}
