"""The real daemon with everything around it failing. BMSD_KILLS sets the number of SIGKILLs, BMSD_SEED their timing."""

import csv
import os
import random
import shutil
import time
from datetime import datetime

import pytest

from harness import contactors, line, pack, string

KILLS = int(os.environ.get("BMSD_KILLS", "20"))
SEED = int(os.environ.get("BMSD_SEED", "1"))

STATE, EVENT = "bmsd/test/state", "bmsd/test/event"
COIL, HEARTBEAT, BUTTON = line(17), line(5), line(6)
DAY_S = 86400


def wired_pack(**keys):
    return pack(string(switch=contactors(positive=COIL)),
                protection={"heartbeat": HEARTBEAT, "emergency_stop": BUTTON}, **keys)


def codes(status):
    return [fault["code"] for fault in status["faults"]]


def events(daemon):
    return daemon.json("events", "--count", "1000")["events"]


def wall_clock_s(stamp):
    return datetime.fromisoformat(stamp.replace("Z", "+00:00")).timestamp()


def cycles_until_open(rig, command):
    """The protection cycles that certainly completed between the command and the coil's release."""
    rig.sim(command)
    first = last = rig.line(HEARTBEAT)["changes"]

    def released():
        nonlocal last
        lines = rig.state()["lines"]
        if lines["gpiochip0:17"]["high"]:
            last = lines["gpiochip0:5"]["changes"]
        return not lines["gpiochip0:17"]["high"]
    rig.wait_for(released, "the coil to be released")
    return last - first


def test_a_trip_is_on_time_with_broker_bus_disk_and_wall_clock_against_it(
        start_rig, start_daemon, broker, session_bus, faults):
    limits = {"discharge_overtemperature": {"delay_ms": 500}, "charge_overtemperature": {"delay_ms": 500}}
    rig = start_rig(wired_pack(mqtt=broker.config(period_ms=100), limits=limits))
    subscriber = broker.subscribe("bmsd/#")
    daemon = start_daemon(rig=rig, env=faults.env(rig))
    subscriber.wait_for_object(STATE, lambda state: state["state"] == "connected")

    rig.wait_for(lambda: rig.line(COIL)["high"], "the coil to be driven")
    switchings = rig.line(COIL)["changes"]
    faults.set("disk", "stalled")
    daemon.bmsctl("reload")
    daemon.wait_for(faults.disk_is_waited_for, "a write to stall")
    with broker.frozen(), session_bus.frozen():
        for step_s in (DAY_S, -DAY_S):
            faults.set("clock", step_s)
            beats = rig.line(HEARTBEAT)["changes"]
            rig.wait_for(lambda: rig.line(HEARTBEAT)["changes"] >= beats + 3, "the heartbeat to go on")
        assert rig.line(COIL)["changes"] == switchings, "none of this is a reason to disconnect"
        # One scan to see it, five of delay, one to act, and one that was under way.
        assert cycles_until_open(rig, "temperature 1 90") <= 8
    faults.set("disk", "ok")

    trip = daemon.wait_for(lambda: [event for event in subscriber.objects(EVENT) if event["level"] == "trip"])[0]
    assert wall_clock_s(trip["time"]) - time.time() == pytest.approx(-DAY_S, abs=600)
    faults.set("clock", 0)
    assert daemon.wait_for(lambda: daemon.json("blackbox")["black_boxes"])[0]["seq"] == trip["seq"]


@pytest.mark.parametrize("disk, cause", [("full", "No space left"), ("read-only", "Read-only"), ("stalled", "stalls")])
def test_a_bad_disk_costs_one_warning_and_no_protection(start_rig, start_daemon, faults, disk, cause):
    rig = start_rig(wired_pack())
    # Read-only from the start, the others in mid-run.
    faults.set("disk", disk if disk == "read-only" else "ok")
    daemon = start_daemon(rig=rig, env=faults.env(rig))
    daemon.wait_for_state("connected")
    faults.set("disk", disk)
    daemon.bmsctl("reload")
    assert cause in daemon.wait_for_fault("storage", "warning")["message"]
    assert rig.line(COIL)["high"]

    assert cycles_until_open(rig, "input emergency_stop on") <= 3
    assert daemon.wait_for_fault("emergency_stop")["latched"]
    rig.sim("input emergency_stop off")
    faults.set("disk", "ok")
    daemon.wait_for_status(lambda status: "storage" not in codes(status), "the disk to recover")
    assert [event["type"] for event in events(daemon) if event["code"] == "storage"] == ["fault_raised",
                                                                                         "fault_cleared"]
    assert daemon.log.count(cause) == 1

    daemon.kill()
    assert daemon.start().wait_for_fault("emergency_stop")["latched"]


def test_kills_at_random_moments_lose_no_latch_and_lower_no_total_or_number(start_rig, start_daemon, broker):
    chance = random.Random(SEED)
    rig = start_rig(wired_pack(mqtt=broker.config(period_ms=100)))
    subscriber = broker.subscribe("bmsd/#")
    daemon = start_daemon(rig=rig)
    n_announced = 0

    for kill in range(KILLS):
        daemon.wait_for(lambda: daemon.bmsctl("clear-faults", check=False) and not codes(daemon.status()))
        daemon.wait_for_state("connected")
        rig.sim(f"load {20 if kill % 2 else -20}")
        time.sleep(chance.uniform(0, 0.3))

        heard_before, logged_before = len(subscriber.messages()), len(daemon.log)
        rig.sim("input emergency_stop on")
        # Two in three fall around the save; the others as soon as the latch is announced.
        if kill % 3:
            time.sleep(chance.uniform(0, 0.03))
        else:
            daemon.wait_for_fault("emergency_stop")
        daemon.kill()
        announced = (kill % 3 == 0 or "emergency stop" in daemon.log[logged_before:]
                     or any("emergency_stop" in message.payload for message in subscriber.messages()[heard_before:]))
        rig.sim("input emergency_stop off")

        # Some starts are cut short too.
        if kill % 5 == 4:
            daemon.launch()
            time.sleep(chance.uniform(0, 0.05))
            daemon.kill()
        status = daemon.start().wait_for_status(lambda status: status["valid"])
        assert "state_lost" not in codes(status)
        assert not announced or ("emergency_stop" in codes(status) and not rig.line(COIL)["high"]), f"kill {kill}"
        n_announced += announced

    last_seq = events(daemon)[-1]["seq"]
    subscriber.wait_for_object(EVENT, lambda event: event["seq"] >= last_seq)
    for key in ("energy_in_wh", "energy_out_wh"):
        totals = [state[key] for state in subscriber.objects(STATE) if state[key] is not None]
        assert totals == sorted(totals) and totals[-1] > 0

    # An event whose confirmation a kill cut off is sent again, and is then the same event.
    first_seen = {}
    for event in subscriber.objects(EVENT):
        assert first_seen.setdefault(event["seq"], event) == event
    assert list(first_seen) == sorted(first_seen)
    print(f"{KILLS} kills, {n_announced} after the latch was announced, {len(first_seen)} events")


def test_a_restart_keeps_the_charge(start_rig, start_daemon):
    rig = start_rig(pack(cell={"profile": "lfp", "capacity_ah": 1}, limits={
        "charge_overcurrent": {"warn_a": 60, "trip_a": 80},
        "charge_overcurrent_fast": {"trip_a": 100},
    }))
    rig.sim("cell all voltage 3.3")
    daemon = start_daemon(rig=rig)
    start_pct = daemon.wait_for_status(lambda status: status["state"] == "connected" and status["soc_pct"])["soc_pct"]
    rig.sim("load 40")
    daemon.wait_for_status(lambda status: status["soc_pct"] > start_pct + 2)
    rig.sim("load off")
    before = daemon.wait_for_status(lambda status: abs(status["current_a"]) < 0.1)

    assert daemon.stop() == 0
    after = daemon.start().wait_for_state("connected")
    assert after["soc_pct"] == pytest.approx(before["soc_pct"], abs=0.1)
    assert after["energy_in_wh"] == pytest.approx(before["energy_in_wh"], abs=0.1)


def test_damaged_state_keeps_the_switch_open_until_somebody_clears_it(start_rig, start_daemon):
    rig = start_rig()
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")
    daemon.kill()
    for path in daemon.state_dir.glob("state.?"):
        os.truncate(path, 30)
    assert daemon.start().wait_for_fault("state_lost", "trip")["latched"]
    assert daemon.wait_for_status(lambda status: status["valid"] and status["soc_pct"])["state"] == "fault"
    rig.wait_for(lambda: not rig.string()["closed"], "the MOSFETs to open")
    assert (daemon.state_dir / "state.0.damaged").stat().st_size == 30
    daemon.wait_for(lambda: daemon.bmsctl("clear-faults", check=False).returncode == 0)
    daemon.wait_for_state("connected")


def test_bmsctl_lists_a_black_box_and_exports_it_after_a_restart(start_daemon):
    daemon = start_daemon(pack(storage={"black_box_after_s": 1}, limits={"cell_overvoltage": {"delay_ms": 300}}))
    daemon.wait_for_state("connected")
    daemon.sim("cell 7 voltage 3.68")
    box, = daemon.wait_for(lambda: daemon.json("blackbox")["black_boxes"])
    assert (box["code"], box["string"]) == ("cell_overvoltage", "main")

    assert daemon.stop() == 0
    assert "cell_overvoltage" in daemon.start().bmsctl("blackbox").stdout
    rows = list(csv.DictReader(daemon.bmsctl("blackbox", box["seq"]).stdout.splitlines()))
    times_s = [float(row["time_s"]) for row in rows]
    voltages_v = [float(row["cell_7_v"]) for row in rows if row["cell_7_v"]]
    assert len(rows) == box["scans"] and {row["simulated"] for row in rows} == {"1"}
    assert times_s == sorted(times_s) and times_s[0] < 0 < times_s[-1]
    assert voltages_v[0] < 3.5 and voltages_v[-1] == pytest.approx(3.68, abs=0.005)
    assert "1" in {row["charge_closed"] for row in rows} and rows[-1]["charge_closed"] == "0"
    assert "no black box" in daemon.bmsctl("blackbox", 999, check=False).stderr


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_state_that_vanishes_and_cannot_be_made_again_is_no_first_start(workdir, start_rig, start_daemon, end):
    daemon = start_daemon(rig=start_rig(wired_pack()), env={"RUNTIME_DIRECTORY": workdir})
    daemon.wait_for_state("connected")
    daemon.bmsctl("disconnect")
    with daemon.frozen():
        shutil.rmtree(daemon.state_dir)
        daemon.state_dir.write_text("in the way")
    if end == "kill":
        daemon.wait_for((workdir / "state-vanished").exists, "the note")
    getattr(daemon, end)()

    daemon.state_dir.unlink()
    assert daemon.start().wait_for_fault("state_lost")["latched"]
    daemon.bmsctl("clear-faults")
    daemon.stop()
    daemon.start().wait_for_state("connected")
