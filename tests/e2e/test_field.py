"""The unmodified daemon on the rig, with a shunt that lies and in a frost. tests/field has the same in virtual time."""

import itertools
import time

import pytest
from pytest import approx

from harness import chain, contactors, line, module, pack, string, wait_for

SHUNT = {"type": "afe", "module": 1, "shunt_ohm": 0.0005}
STRINGS = {
    "mosfets": string(),
    "contactors": string(chain("mc33772c", modules=[module(6)]), current=SHUNT, switch=contactors(precharge=line(22))),
}
TRIP_V = 3.65


@pytest.fixture(params=STRINGS)
def daemon(request, start_rig, start_daemon):
    """Not started yet. It tries a supervised reconnect after 1 s, so that a short test sees one."""
    rig = start_rig(pack(STRINGS[request.param], protection={"retry_after_ms": 1000}))
    return start_daemon(rig=rig, start=False)


def watch(rig, seconds):
    """The string's true state, again and again, each with the time since the one before."""
    began = last = time.monotonic()
    while last < began + seconds:
        time.sleep(0.02)
        truth, now = rig.string(), time.monotonic()
        yield truth, now - last
        last = now


def trips(status):
    return [fault for fault in status["faults"] if fault["level"] == "trip"]


def test_a_reversed_shunt_is_named_and_a_deaf_charger_overcharges_no_cell(daemon):
    rig = daemon.rig
    rig.sim("sensor gain -1")
    # Small cells reach in seconds what takes the real ones many minutes.
    for setting in ("capacity 20", "resistance 0.0005", "soc 100"):
        rig.sim(f"cell all {setting}")
    daemon.start().wait_for_state("connected")
    rig.sim("load 20")
    charging = list(itertools.takewhile(lambda truth: truth["can_charge"], (truth for truth, _ in watch(rig, 60))))
    afterwards = [truth for truth, _ in watch(rig, 4)]
    assert max(truth["current_a"] for truth in charging) == approx(20, abs=1)
    assert max(max(truth["cells_v"]) for truth in charging + afterwards) < TRIP_V + 0.1
    assert "current_sensor_reversed" in [event["code"] for event in daemon.json("events", "--count", 100)["events"]]
    wait_for(lambda: not rig.string()["can_charge"], "the charge to be stopped")


def test_a_frost_stops_the_charger_and_not_the_kettle_and_ends_by_itself(daemon):
    rig = daemon.rig
    daemon.start().wait_for_state("connected")
    for load_a in (-50, -12):
        rig.sim(f"load {load_a}")
        assert all(truth["can_discharge"] for truth, _ in watch(rig, 5))
    closings = rig.string()["closings"]

    rig.sim("temperature all -1")
    daemon.wait_for_fault("charge_undertemperature", "trip")
    rig.sim("load -45")
    wait_for(lambda: rig.string()["current_a"] < -40, "the kettle to run")
    assert all(truth["current_a"] == approx(-45, abs=1) for truth, _ in watch(rig, 3))
    assert rig.string()["closings"] == closings and daemon.status()["charge_current_limit_a"] == 0

    # Whatever conducts the kettle both ways is opened by the first scans that show a charge.
    rig.sim("load 20")
    assert sum(seconds for truth, seconds in watch(rig, 5) if truth["current_a"] > 10) < 1.5
    assert not any(fault["latched"] for fault in trips(daemon.status()))

    rig.sim("temperature all 6")
    daemon.wait_for_state("connected")
    wait_for(lambda: rig.string()["current_a"] == approx(20, abs=1), "the charge to go in")
