"""With a CAN interface that is missing, or played by tests/faults/can.c. scripts/system-test has the kernel's."""

import re
import struct

from harness import line, pack, string

INVERTER = {"interface": "bmsd-absent", "period_ms": 200}
PLAYED = {"interface": "played0", "period_ms": 1000}


def current_limits(log):
    """Charge and discharge, in tenths of an ampere, from each frame in the log."""
    return [struct.unpack_from("<hh", bytes.fromhex(data), 2) for data in re.findall(r"^can 351 (\w+)$", log, re.M)]


def wait_for_limits(daemon, condition):
    daemon.wait_for(lambda: any(map(condition, current_limits(daemon.log)[-1:])), "a frame with such limits")


def test_a_missing_interface_is_a_warning_that_a_reload_can_end(start_rig, start_daemon):
    daemon = start_daemon(pack(inverter=INVERTER), rig=start_rig(pack()))
    assert "there is no interface bmsd-absent" in daemon.wait_for_fault("inverter_link", "warning")["message"]
    daemon.wait_for_state("connected")
    daemon.rewrite_config(pack())
    daemon.bmsctl("reload")
    daemon.wait_for_status(lambda status: not status["faults"])


def test_a_simulation_does_not_look_for_it(start_daemon):
    daemon = start_daemon(pack(inverter=INVERTER))
    assert not daemon.wait_for_state("connected")["faults"]
    assert "a simulation opens no CAN interface" in daemon.log


def test_zero_limits_go_out_while_a_latch_waits_for_the_disk(start_rig, start_daemon, faults):
    rig = start_rig(pack(string(switch={"type": "none"}), protection={"emergency_stop": line(6)}, inverter=PLAYED))
    daemon = start_daemon(rig=rig, env=faults.env(rig, can=True))
    wait_for_limits(daemon, all)
    faults.set("disk", "stalled")
    before = len(daemon.log)
    rig.sim("input emergency_stop on")
    daemon.wait_for(lambda: "emergency stop" in daemon.log[before:], "the latch to be announced")
    faults.set("disk", "ok")
    assert current_limits(daemon.log[before:].split("emergency stop")[0])[-1] == (0, 0)


def test_bus_off_is_a_warning_that_ends_by_itself(start_rig, start_daemon, faults):
    rig = start_rig(pack(inverter=PLAYED))
    daemon = start_daemon(rig=rig, env=faults.env(rig, can=True))
    wait_for_limits(daemon, all)
    (faults.directory / "bus-off").touch()
    assert "played0 is bus-off" in daemon.wait_for_fault("inverter_link", "warning")["message"]
    n_sent = len(current_limits(daemon.log))
    (faults.directory / "bus-off").unlink()
    assert daemon.wait_for_status(lambda status: not status["faults"])["state"] == "connected"
    assert len(current_limits(daemon.log)) > n_sent


def test_a_stop_leaves_the_inverter_with_zero_limits(start_rig, start_daemon, faults):
    rig = start_rig(pack(inverter=PLAYED))
    daemon = start_daemon(rig=rig, env=faults.env(rig, can=True))
    wait_for_limits(daemon, all)
    assert daemon.stop() == 0
    assert current_limits(daemon.log)[-1] == (0, 0)
