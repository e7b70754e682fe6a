"""The report in headless Chromium, driven over the DevTools protocol on a pair of pipes."""

import json
import os
import select
import shutil
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom

NAMES = ["<script>", "$x_1^$", "温度"]
PATIENCE = 120  # seconds of silence after which the browser counts as hung
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",
]

pytestmark = pytest.mark.slow


class Tab:
    def __init__(self, process):
        self.process, self.events, self.unread, self.calls, self.session = process, [], b"", 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self.calls += 1
        message = {"id": self.calls, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self.receive()).get("id") != self.calls:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium hangs"
            chunk = os.read(self.process.stdout.fileno(), 2**20)
            assert chunk, "Chromium has ended"
            self.unread += chunk
        text, self.unread = self.unread.split(b"\0", 1)
        if "method" in (message := json.loads(text)):
            self.events.append(message)
        return message

    def open(self, path, width=1200):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.events.clear()
        self.url = path.as_uri()
        self.call("Page.navigate", url=self.url)
        while not self.seen("Page.loadEventFired"):
            self.receive()
        self.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")

    def evaluate(self, expression):
        options = {"returnByValue": True, "awaitPromise": True}
        answer = self.call("Runtime.evaluate", expression=expression, **options)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def each(self, selector, expression):
        return self.evaluate(f"[...document.querySelectorAll('{selector}')].map(x => {expression})")

    def seen(self, *methods):
        return [event["params"] for event in self.events if event["method"] in methods]

    def complaints(self):
        return self.seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")

    def requests(self):
        urls = [event["request"]["url"] for event in self.seen("Network.requestWillBeSent")]
        return [url for url in urls if url != self.url and not url.startswith("data:")]


@contextmanager
def browser(program, profile):
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    # Chromium reads the protocol from descriptor 3, and writes it to 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
    command = [*shell, program, *FLAGS, *as_root, f"--user-data-dir={profile}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on PATH")
    with browser(program, tmp_path_factory.mktemp("profile")) as opened:
        yield opened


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
