"""What candump sees on a virtual CAN interface."""

import re
import struct

import pytest

from guest import configuration, sh
from harness import wait_for

INTERFACE = "vcan0"
FRAMES_IN_TWO_SETS = 12
CHARGE_AND_DISCHARGE_ALLOWED = 0xC0
SYSTEM_ERROR = 0x08


def link(*words, check=True):
    sh("ip", "link", *words, check=check)


def add_interface():
    link("add", INTERFACE, "up", "type", "vcan")


def inverter(profile="pylontech"):
    return configuration(inverter={"interface": INTERFACE, "profile": profile})


def dump():
    """The newest data of each identifier."""
    output = sh("candump", "-L", "-n", FRAMES_IN_TWO_SETS, "-T", 10000, INTERFACE).stdout
    return {int(number, 16): bytes.fromhex(data) for number, data in re.findall(r" (\w{3})#(\w*)$", output, re.M)}


def limits(frames):
    """Charge voltage, charge current and discharge current, in tenths."""
    return struct.unpack_from("<Hhh", frames[0x351])


@pytest.fixture(autouse=True)
def remove_interface():
    yield
    link("delete", INTERFACE, check=False)


def test_the_frames_follow_the_pack_and_lost_data_stops_the_inverter(rig, service):
    add_interface()
    service.start(inverter()).wait_for_state("connected")
    # 14 LFP cells of 100 Ah: 3.5 V each when full, 0.5 C in and 1 C out.
    wait_for(lambda: limits(dump()) == (490, 500, 1000), "the full limits")
    frames, status = dump(), service.status()
    assert set(frames) == {0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E}
    assert struct.unpack_from("<HH", frames[0x355]) == pytest.approx((status["soc_pct"], 100), abs=1)
    assert struct.unpack_from("<hhh", frames[0x356]) == pytest.approx((4620, 0, 250), abs=5)
    assert frames[0x359] == bytes.fromhex("00 00 00 00 01 50 4E")
    assert (frames[0x35C][0], frames[0x35E]) == (CHARGE_AND_DISCHARGE_ALLOWED, b"PYLON   ")

    rig.sim("link silent")
    service.wait_for_fault("afe_communication", level="trip")
    frames = dump()
    assert limits(frames)[1:] == (0, 0) and limits(frames)[0] > 0
    assert frames[0x359][1] & SYSTEM_ERROR and frames[0x35C][0] == 0
    assert not {0x355, 0x356} & set(frames)

    rig.sim("link ok")
    service.wait_for_state("connected")
    wait_for(lambda: min(limits(dump())) > 0, "the limits to return")


def test_a_reload_changes_the_profile(rig, service):
    add_interface()
    service.start(inverter("sma")).wait_for_state("connected")
    assert set(dump()) == {0x351, 0x355, 0x356, 0x35A, 0x35E}

    service.reload(inverter("victron"))
    frames = dump()
    assert set(frames) == {0x351, 0x355, 0x356, 0x35A, 0x35E, 0x373}
    assert struct.unpack("<4H", frames[0x373]) == pytest.approx((3300, 3300, 298, 298), abs=3)


def test_a_missing_or_dead_interface_is_a_warning_and_recovers(rig, service, coil):
    def warns_until(text, remedy):
        service.wait_for_fault("inverter_link", text, level="warning")
        remedy()
        service.wait_for_end_of("inverter_link")
        assert 0x351 in dump()

    service.start(inverter()).wait_for_state("connected")
    before = len(coil.history)
    warns_until(f"there is no interface {INTERFACE}", add_interface)
    link("set", INTERFACE, "down")
    warns_until(f"{INTERFACE} is down", lambda: link("set", INTERFACE, "up"))
    link("delete", INTERFACE)
    warns_until(f"there is no interface {INTERFACE}", add_interface)

    # Faster than a period, so that the name is there again but the socket's interface is not.
    link("delete", INTERFACE)
    add_interface()
    assert 0x351 in dump()

    # One end of a pair has no carrier while the other is down, like a controller that is bus-off.
    link("delete", INTERFACE)
    link("add", INTERFACE, "type", "vxcan", "peer", "name", "peer0")
    link("set", INTERFACE, "up")
    service.wait_for_fault("inverter_link", "bus-off", level="warning")
    link("set", "peer0", "up")
    service.wait_for_end_of("inverter_link")
    assert coil.history[before:] == []


def test_a_simulation_sends_nothing(service):
    add_interface()
    service.override("ExecStart=", "ExecStart=/usr/sbin/bmsd --simulate")
    service.start(inverter()).wait_for_state("connected")
    assert sh("candump", "-T", 3000, INTERFACE).stdout == ""
