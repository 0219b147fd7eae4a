"""bmsctl web: its server through HTTP, and its page in headless Chromium."""

import re
import signal
import socket
import time

import pytest

from harness import Browser, big_pack, bmsctl, chain, pack, run, string, wait_for

MEASUREMENT = r"\d\s(V|A|k?W|%|°C)"
PAGE_IS_TOO_WIDE = "document.documentElement.scrollWidth > document.documentElement.clientWidth"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("chromium"))
    try:
        yield browser.start()
    finally:
        browser.close()


@pytest.fixture
def page(chromium):
    chromium.problems.clear()
    chromium.resize(1280, 800)
    yield chromium
    chromium.open("about:blank")
    assert chromium.problems == []


def metrics(web):
    rows = [row.rsplit(" ", 1) for row in web.request("/metrics").text.splitlines() if not row.startswith("#")]
    assert len(dict(rows)) == len(rows), "a series comes twice"
    return {series: float(number) for series, number in rows}


def wait_for_metric(web, series, number):
    def matching():
        found = metrics(web)
        assert found.get(series) == pytest.approx(number, rel=0.003), found
        return found
    return wait_for(matching, series)


def trip(daemon):
    daemon.wait_for_state("connected")
    daemon.sim("cell 3 voltage 3.7")
    daemon.wait_for_fault("cell_overvoltage", "trip")


def test_the_server_only_reads_and_only_for_its_own_names(start_web):
    web = start_web()

    index = web.request("/")
    assert index.status == 200 and index.getheader("Content-Type") == "text/html; charset=utf-8"
    policy = index.getheader("Content-Security-Policy")
    assert "default-src 'none'" in policy and not re.search(r"unsafe|\*|http", policy)
    head = web.request("/", "HEAD")
    assert (head.text, int(head.getheader("Content-Length"))) == ("", len(index.text.encode()))

    for method in ("POST", "PUT", "DELETE", "OPTIONS"):
        assert web.request("/api/live", method).status == 405
    assert web.request("/", headers={"Content-Length": "5"}).status == 400
    assert web.request("/", headers={"Cookie": "x" * 33000}).status == 431
    for path in ("/missing", "/../meson.build", "/api/blackbox/", "/api/blackbox/1", "/api/blackbox/" + "9" * 30):
        assert web.request(path).status == 404, path

    for host in ("localhost", "LOCALHOST:9000", "127.0.0.1", "[::1]", "[::1]:8480"):
        assert web.request("/metrics", headers={"Host": host}).status == 200, host
    for host in ("site.example", "localhost.site.example:80", "127.0.0.1.site.example", "192.0.2.1:80", "x" * 300):
        assert web.request("/metrics", headers={"Host": host}).status == 403, host


def test_connections_are_limited_and_come_free_again(start_web):
    web = start_web()
    held = [web.connect() for _ in range(32)]
    for connection in held:
        connection.request("HEAD", "/")
        connection.getresponse().read()

    with pytest.raises(ConnectionError):
        web.request("/")
    for connection in held:
        connection.close()

    def is_served():
        try:
            return web.request("/").status == 200
        except ConnectionError:
            return False
    web.wait_for(is_served)


@pytest.mark.parametrize("address", ["8480", "127.0.0.1", "127.0.0.1:", "127.0.0.1:65536", "::1:80", "pack.example:80"])
def test_a_bad_address_is_explained(address):
    done = bmsctl("web", "--listen", address, check=False)
    assert done.returncode == 64 and f'"{address}" is not an IP address and a port' in done.stderr


def test_a_taken_port_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = bmsctl("web", f"--listen=localhost:{taken.getsockname()[1]}", check=False)
    assert done.returncode == 71 and "Address already in use" in done.stderr


def test_requests_do_not_reach_the_daemon(start_daemon, start_web):
    daemon = start_daemon(pack(storage={"black_box_after_s": 0}))
    web = start_web()
    trip(daemon)
    daemon.wait_for(lambda: daemon.json("blackbox")["black_boxes"])
    daemon.sim("temperature 1 70")
    boxes = web.wait_for(lambda: (found := web.json("/api/live").get("black_boxes", []))[1:] and found)

    start = time.monotonic()
    times = {web.json("/api/live").get("state", {}).get("time") for _ in range(100)}
    answers = [(box["seq"], web.request(f"/api/blackbox/{box['seq']}")) for box in boxes[:2] * 20]
    allowed = time.monotonic() - start + 2

    served = [seq for seq, answer in answers if answer.status == 200]
    assert len(times) <= allowed
    assert sum(one != other for one, other in zip(served, served[1:])) <= allowed
    assert {answer.status for _, answer in answers} <= {200, 429}
    assert answers[0][1].text == daemon.bmsctl("blackbox", answers[0][0]).stdout


def test_metrics_are_in_base_units_and_leave_out_what_is_unknown(start_daemon, start_web):
    daemon = start_daemon(pack(stale_after_ms=2000))
    web = start_web()
    daemon.sim("load -10")
    daemon.sim("temperature 1 31")
    trip(daemon)

    wait_for_metric(web, 'bmsd_current_amperes{pack="test"}', -10)
    found = wait_for_metric(web, 'bmsd_fault{pack="test",string="main",code="cell_overvoltage",level="trip",'
                                 'module="1",cell="3",latched="false"}', 1)
    assert found['bmsd_cell_voltage_volts{pack="test",string="main",cell="3"}'] == pytest.approx(3.7, abs=0.01)
    assert found['bmsd_sensor_temperature_celsius{pack="test",string="main",sensor="1"}'] == pytest.approx(31, abs=1)
    assert found['bmsd_remaining_coulombs{pack="test"}'] == pytest.approx(
        found['bmsd_soc_ratio{pack="test"}'] * 100 * 3600, rel=0.1)
    assert found['bmsd_state{pack="test",state="fault"}'] == found['bmsd_simulated{pack="test"}'] == 1
    text = web.request("/metrics").text
    assert "# TYPE bmsd_energy_out_joules_total counter" in text
    run("promtool", "check", "metrics", input=text)

    daemon.sim("link silent")
    found = wait_for_metric(web, 'bmsd_valid{pack="test"}', 0)
    assert not [series for series in found if re.match("bmsd_(cell_voltage|voltage|cell_min)_volts", series)]
    daemon.stop()
    assert wait_for_metric(web, "bmsd_up", 0) == {"bmsd_up": 0}


def test_the_page_shows_the_pack_a_trip_and_its_black_box(start_daemon, start_web, page):
    daemon = start_daemon(pack(storage={"black_box_after_s": 0}))
    daemon.sim("load -20")
    page.open(start_web().url)
    page.wait_for_text("#power", r"^−1\.0\d kW$")
    assert page.texts("#name, #state, #simulated:not([hidden]), #direction") == [
        "test", "connected", "simulated", "discharging"]
    assert len(page.texts(".tile")) == 16 and page.texts(".notice") == []

    trip(daemon)
    page.wait_for_text(".notice.trip", "cell 3: the cell voltage is too high")
    page.wait_for_text("#limits .trip", "Charge current0.0 A.*cell 3")
    page.wait_for_text(".tile.highest.faulty", r"^33\.(70|69)\d$")
    page.wait_for_text("#box-plots .figures .warm", r"3\.(70|69)\d")
    assert page.texts("#box-plots .line") and page.texts("#trends .line")

    # What a user wrote comes back in an event.
    daemon.rewrite_config(pack(**{"<img src=x>": 1}))
    daemon.bmsctl("reload", check=False)
    page.wait_for_text("#events li", "<img src=x>")
    assert page.texts("main img") == []

    page.resize(320, 640)
    assert not page.evaluate(PAGE_IS_TOO_WIDE)


def test_the_page_shows_each_kind_of_loss_and_recovers(start_daemon, start_web, page):
    daemon = start_daemon(pack(stale_after_ms=2000))
    web = start_web()
    page.open(web.url)

    def wait_for_readings():
        page.wait_for_text("#power-facts", MEASUREMENT.replace("|A|k?W", ""))

    def wait_for_loss(words):
        page.wait_for_text(".notice.lost", words)
        assert not re.search(MEASUREMENT, " ".join(page.texts(".third, #cell-facts, #map, .legend, .figures")))
        assert page.texts("#state") == ["no data"]

    page.wait_for_text("#trends .line", "")
    with daemon.frozen():
        wait_for_loss("bmsd (did|has) not answer")
    wait_for_readings()

    daemon.sim("link silent")
    page.wait_for_text(".notice.lost", "Readings lost")
    page.wait_for_text(".tile.unknown", "^16–$")
    assert page.texts("#power, #power-facts div:first-child dd") == ["–", "–"]
    page.wait_for_text("#trends figure:has(.line) .gap", "")

    daemon.stop()
    wait_for_loss("bmsd is not running")
    daemon.start()
    wait_for_readings()

    web.signal(signal.SIGTERM)
    assert web.wait() == 0
    wait_for_loss("cannot reach its server")
    web.start()
    wait_for_readings()


def test_the_map_holds_868_cells_on_a_phone(start_daemon, start_web, page):
    daemon = start_daemon(big_pack())
    daemon.sim("cell 500 voltage 3.45")
    daemon.sim("temperature 62 35")
    page.resize(360, 740)
    page.open(start_web().url)

    page.wait_for_text(".tile.highest small", "^500$")
    assert (len(page.texts(".tile")), len(page.texts(".module"))) == (868, 62)
    assert not page.evaluate(PAGE_IS_TOO_WIDE)
    page.click("#quantities button:nth-child(2)")
    page.wait_for_text(".tile.highest small", "^62$")


def test_each_string_has_its_own_heading(start_daemon, start_web, page):
    start_daemon(pack(*(string(chain(bus={"type": "i2c", "device": f"/dev/i2c-{n}"}), name=f"s{n}") for n in (1, 2))))
    page.open(start_web().url)

    page.wait_for_text("#map h3", "^s2connected")
    assert len(page.texts(".tile")) == 32
