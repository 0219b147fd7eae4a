"""After start-up the control loop never calls the allocator, whatever happens. Nor does a chain while it just scans."""

import struct
from collections import namedtuple
from pathlib import Path

import pytest

from harness import BUILD_DIR, chain, contactors, line, module, pack, string, wait_for

Calls = namedtuple("Calls", "control chain other")

TPL = {"type": "tpl", "device": "/dev/spidev0.0", "rx_device": "/dev/spidev1.0", "guard_us": 3000}
HEARTBEAT = line(9)


def configuration(**keys):
    """One string on MOSFETs and one on contactors, with every kind of line that the control loop serves."""
    second = string(chain("mc33775a", TPL, [module(8, inputs=(0,), count=2)], alert=line(4)), name="second",
                    switch=contactors(positive=line(17, feedback=line(18)), ramp_down_ms=0))
    return pack(string(chain(alert=line(5)), name="first"), second,
                protection={"emergency_stop": line(8), "heartbeat": HEARTBEAT}, **keys)


@pytest.fixture
def daemon(workdir, start_rig, start_daemon):
    program = (BUILD_DIR / "src" / "bmsd").read_bytes()
    if b"__asan_init" in program or b"__tsan_init" in program:
        pytest.skip("a sanitizer brings an allocator of its own")
    rig = start_rig(configuration())
    counter = BUILD_DIR / "tests" / "bench" / "libbench-allocations.so"
    return start_daemon(rig=rig, env={"LD_PRELOAD": f"{counter} {rig.client_env['LD_PRELOAD']}",
                                      "BMSD_COUNTERS": workdir / "counters"})


def calls(daemon):
    return Calls(*struct.unpack("=3Q", Path(daemon.env["BMSD_COUNTERS"]).read_bytes()))


def wait_for_periods(daemon, count):
    def periods():
        return daemon.rig.line(HEARTBEAT)["changes"]
    wait_for(lambda: "changes" in daemon.rig.line(HEARTBEAT), "the heartbeat line")
    until = periods() + count
    wait_for(lambda: periods() >= until, f"{count} scan periods")


def trip(daemon, cause, code, repair):
    daemon.sim(cause)
    daemon.wait_for_fault(code, "trip")
    daemon.sim(repair)


def test_the_control_loop_allocates_nothing_through_trips_reloads_and_commands(daemon):
    wait_for_periods(daemon, 2)
    started = calls(daemon)
    # The counter knows a thread by its name.
    assert "control\n" in [name.read_text() for name in Path(f"/proc/{daemon.pid}/task").glob("*/comm")]

    daemon.wait_for_status(lambda status: all(each["state"] == "connected" for each in status["strings"]))
    for command in (["balance", "on"], ["balance", "auto"], ["disconnect"], ["connect"]):
        daemon.bmsctl(*command)
    limits = {"cell_overvoltage": {"trip_v": 3.62, "delay_ms": 0}}
    daemon.rewrite_config(configuration(stale_after_ms=1000, limits=limits))
    daemon.bmsctl("reload")
    trip(daemon, "string second cell 2 voltage 3.9", "cell_overvoltage", "string second cell 2 free")
    trip(daemon, "string first link unplug", "afe_communication", "string first link ok")
    trip(daemon, "input emergency_stop on", "emergency_stop", "input emergency_stop off")
    daemon.bmsctl("clear-faults", check=False)
    daemon.rig.unplug("/dev/gpiochip0")
    daemon.wait_for_fault("gpio_failure")
    daemon.rig.plug("/dev/gpiochip0")
    daemon.wait_for_status(lambda status: all(fault["code"] != "gpio_failure" or fault["latched"]
                                              for fault in status["faults"]))

    assert calls(daemon).control == started.control
    assert calls(daemon).other > started.other


def test_a_running_chain_allocates_nothing(daemon):
    daemon.wait_for_status(lambda status: all(each["state"] == "connected" for each in status["strings"]))
    daemon.bmsctl("balance", "on")

    def scans_without_allocating():
        """A busy machine can time a receive out, and the port that is then opened again may allocate."""
        before = calls(daemon).chain
        wait_for_periods(daemon, 10)
        return 0 < before == calls(daemon).chain
    wait_for(scans_without_allocating, "ten scans without an allocation")
