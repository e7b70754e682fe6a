"""The page of a study, in headless Chromium."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom

NAMES = ["<script>", "$x_1^$", "温度"]
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page(tab, tmp_path_factory):
    data = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (40, 3)), columns=NAMES)
    model = plom.fit(data, log=NAMES[:1])
    options = {"realizations": 80, "check_stationarity": True, "sizes": [20, 30]}
    curve = plom.study(model, m="1-9,40", steps=10, seed=0, workers=1, **options)
    path = tmp_path_factory.mktemp("report") / "report.html"
    plom.write_report(curve, path)
    return path


def test_the_page_opens_with_no_error_and_no_request(tab, page):
    tab.open(page)
    assert tab.each("h2", "x.textContent")[0] == "Findings"
    assert tab.complaints() == []
    assert tab.requests() == []
    assert tab.each("script", "x.outerHTML") == []


def test_an_error_and_a_request_would_be_noticed(tab, tmp_path):
    class Empty(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Empty) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/image.png"
        faulty = tmp_path / "faulty.html"
        faulty.write_text(f'<img src="{url}"><svg><path d="broken"/></svg><script>oops()</script>')
        try:
            tab.open(faulty)
        finally:
            server.shutdown()
    assert tab.requests() == [url]
    assert "oops is not defined" in str(tab.complaints())
    assert "broken" in str(tab.complaints())


def test_names_appear_as_typed_in_the_tables_and_the_figures(tab, page):
    tab.open(page)
    assert tab.each("#learned tbody th", "x.innerText") == NAMES
    clouds = tab.each("#learned .panels:first-of-type text", "x.textContent")
    moments = tab.each("#learned h3 + .panels text", "x.textContent")
    assert set(NAMES) <= set(clouds) & set(moments)


def test_ids_are_unique_and_every_link_has_its_target(tab, page):
    tab.open(page)
    ids = tab.each("[id]", "x.id")
    assert len(ids) == len(set(ids))
    assert set(tab.each("a", "x.hash.slice(1)")) <= set(ids)


@pytest.mark.parametrize("width", [390, 1200])
def test_the_page_fits_the_screen_with_figures_large_enough_to_read(tab, page, width):
    tab.open(page, width)
    assert tab.each("html", "x.scrollWidth - x.clientWidth") == [0]
    # On the screen a figure's 9-point text is this many pixels high.
    pixels = tab.each("svg", "9 * x.getBoundingClientRect().width / x.viewBox.baseVal.width")
    assert len(pixels) == 20
    assert min(pixels) >= 9.5
