import http.client
import json
import re
import signal
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from irs_testbed import Bench
from irs_testbed.display.live.server import LiveView
from irs_testbed.files.bench import load_config
from support.common import background, need, refusal

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def address_of(process):
    return re.search(r"http://127\.0\.0\.1:(\d+)/", process.stderr.readline())


def test_a_browser_sees_the_cycles_and_reconnects():
    run = ["run", "walk", "--live", "--interval-s", 0.3]
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=need("chromium"), args=QUIET)) as browser,
    ):
        page, errors, requests = browser.new_page(), [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        with background(*run, "--set", "name=<i>walk</i>") as process:
            address, port = address_of(process).group(0, 1)
            page.goto(address)
            expect(page.locator("#link")).to_have_text("live", timeout=30_000)
            for name in ("#cycle", "#snr", "#gain", "#timing", "#channels"):
                expect(page.locator(name)).not_to_have_text(page.text_content(name), timeout=10_000)
            for canvas in ("room", "spectrum", "pattern"):
                picture = f"() => document.getElementById('{canvas}').toDataURL()"
                first = page.evaluate(picture)
                assert any(page.wait_for_timeout(200) or page.evaluate(picture) != first for _ in range(100)), canvas
            assert page.text_content("#name") == "<i>walk</i>" and page.locator(".clipped").count() == 0
            page.set_viewport_size({"width": 375, "height": 700})
            page.wait_for_timeout(600)
            assert page.evaluate("() => document.documentElement.scrollWidth") <= 375
            assert not errors and all(url.startswith(address) for url in requests)
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == 130
        expect(page.locator("#link")).to_contain_text("reconnecting", timeout=10_000)
        with background(
            *run, "--port", port, "--set", "radio.rx_gain_db=71", "--set", "sim.direct_below_reflected_db=-20"
        ):
            expect(page.locator("#channels")).to_contain_text("CLIPPING", timeout=30_000)
            expect(page.locator("#warnings")).to_contain_text("clipping")


@pytest.mark.parametrize(
    ("method", "path", "host", "status"),
    [
        ("GET", "/state", "localhost:1", 200),
        ("GET", "/state", "lab.example", 403),
        ("GET", "/", "localhost.example", 403),
        ("GET", "/../server.py", "localhost", 404),
        ("POST", "/state", "localhost", 501),
    ],
)
def test_the_server_only_shows_and_only_under_its_own_name(method, path, host, status):
    with LiveView(load_config("walk")) as view, closing(http.client.HTTPConnection(*view.server_address)) as connection:
        connection.request(method, path, headers={"Host": host})
        reply = connection.getresponse()
        assert reply.status == status and (status != 200 or json.load(reply) == {})


def test_a_port_in_use_is_named():
    with LiveView(load_config("walk")) as view:
        assert "--port" in refusal("run", "--live", "--port", view.server_port)


def test_the_page_adapts_to_one_antenna_and_to_several_users():
    small = {"surface.rows": 6, "surface.columns": 6, "method.probes": 12}
    shown = {"horn": {"readings-card"}, "two-users": {"spectrum-card", "channels-card", "users-card"}}
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=need("chromium"), args=QUIET)) as browser,
    ):
        page, errors = browser.new_page(viewport={"width": 375, "height": 700}), []
        page.on("pageerror", errors.append)
        for name, cards in shown.items():
            with Bench(name, small) as bench, LiveView(bench.config) as view:
                view.publish(bench.cycle(read_parked=True), bench.health())
                page.goto(view.address)
                expect(page.locator("#simulated")).to_contain_text("Simulated devices: ", timeout=30_000)
                assert {card for card in set.union(*shown.values()) if page.is_visible(f"#{card}")} == cards
                assert page.evaluate("() => document.documentElement.scrollWidth") <= 375
        assert page.locator("#users td:first-child").all_text_contents() == ["desk", "window", "neighbour", "Weakest"]
        assert not errors
