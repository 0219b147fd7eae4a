"""The D-Bus interface as busctl sees it, who may use it, and a bus that comes and goes."""

import grp
import json
import os
import pwd
import shutil
import xml.etree.ElementTree as ElementTree

import pytest

from harness import (BUILD_DIR, BUS_NAME, PACK_INTERFACE, PACK_PATH, SOURCE_ROOT, STRING_INTERFACE, MessageBus,
                     Process, chain, pack, run, string, string_path)
from harness.dbus import parse

READING_METHODS = {"GetState", "GetCells", "GetEvents", "GetLatestEvents", "ListBlackBoxes", "GetBlackBox"}
BLANK_VALUES = {"s": [""], "u": [0], "t": [0], "y": [0], "b": ["false"], "ay": [0]}


def two_strings(**keys):
    other = chain(bus={"type": "i2c", "device": "/dev/i2c-2"})
    return pack(string(name="left"), string(other, name="right"), **keys)


def introspect(bus, path, name):
    node = ElementTree.fromstring(bus.busctl("introspect", "--xml-interface", BUS_NAME, path).stdout)
    return node.find(f"interface[@name='{name}']")


def members(interface):
    return {(member.tag, member.get("name")): (member.attrib, [argument.attrib for argument in member.iter("arg")])
            for member in interface}


def test_the_shipped_introspection_file_is_what_the_daemon_serves(start_daemon, session_bus):
    start_daemon()
    shipped = ElementTree.parse(SOURCE_ROOT / "systemd" / "org.bmsd.Bms1.xml")
    for path, name in ((PACK_PATH, PACK_INTERFACE), (string_path(1), STRING_INTERFACE)):
        served = introspect(session_bus, path, name)
        assert members(served) == members(shipped.find(f"interface[@name='{name}']"))
        assert all(argument.get("name") for argument in served.iter("arg"))


def test_properties_follow_the_pack_and_become_unknown_with_the_link(start_daemon, session_bus):
    daemon = start_daemon(pack(stale_after_ms=1500))
    daemon.sim("cell all voltage 3.3")
    daemon.sim("cell 5 voltage 3.2")
    daemon.wait_for(lambda: session_bus.get("CellMinNumber") == 5 and session_bus.get("State") == "connected")
    assert session_bus.get("Valid") and session_bus.get("Simulated")
    assert session_bus.get("Voltage") == pytest.approx(52.7, abs=0.1)
    assert session_bus.get("Name", string_path(1)) == "main"
    assert session_bus.get("CellVoltages", string_path(1)) == pytest.approx([3.3] * 4 + [3.2] + [3.3] * 11, abs=0.005)

    daemon.sim("link silent")
    daemon.wait_for(lambda: ["afe_communication", "trip"] in [fault[:2] for fault in session_bus.get("Faults")])
    assert not session_bus.get("Valid")
    assert session_bus.get("Voltage") is None
    assert session_bus.get("CellVoltages", string_path(1)) == [None] * 16


def test_each_string_is_an_object_that_switches_by_itself(start_daemon, session_bus):
    daemon = start_daemon(two_strings())
    objects = session_bus.call("GetManagedObjects", interface="org.freedesktop.DBus.ObjectManager")[0]
    assert [objects[string_path(n)][STRING_INTERFACE]["Name"]["data"] for n in (1, 2)] == ["left", "right"]

    def states():
        return [session_bus.get("State", string_path(number)) for number in (1, 2)]
    daemon.wait_for(lambda: states() == ["connected", "connected"])
    session_bus.call("Disconnect", path=string_path(2), interface=STRING_INTERFACE)
    daemon.wait_for(lambda: states() == ["connected", "disconnected"])

    events = json.loads(session_bus.call("GetEvents", "tu", 0, 500)[0])["events"]
    command, = [event for event in events if event["type"] == "command"]
    assert f"right from dbus uid {os.getuid()} pid " in command["message"]
    following = json.loads(session_bus.call("GetEvents", "tu", events[0]["seq"], 2)[0])["events"]
    assert following == events[1:3]


def test_signals_are_batched_and_carry_only_what_changed(start_daemon, session_bus, workdir, request):
    daemon = start_daemon(pack(dbus={"period_ms": 100}))
    daemon.wait_for_state("connected")
    monitor = Process(["busctl", "--user", "--json=short", f"--match=type='signal',sender='{BUS_NAME}'", "monitor"],
                      workdir / "monitor.log", session_bus.client_env).launch()
    request.addfinalizer(monitor.stop)

    def signals(member):
        messages = [parse(row) for row in monitor.log.split("\n")[:-1] if row.startswith("{")]
        return [message["payload"]["data"] for message in messages if message.get("member") == member]

    daemon.sim("load -20")
    monitor.wait_for(lambda: signals("PropertiesChanged"))
    daemon.sim("cell 3 voltage 3.8")
    trip, = monitor.wait_for(lambda: [event for event in signals("Event") if event[2:5:2] == ["fault_raised", "trip"]
                                      and event[3] == "cell_overvoltage"])
    assert trip[5:8] == ["main", 1, 3]
    changes = [changed for interface, changed, _ in signals("PropertiesChanged") if interface == PACK_INTERFACE]
    assert any({"Voltage", "CellMaxVoltage", "CellSpread"} <= changed.keys() for changed in changes)
    assert not any("Name" in changed for changed in changes[1:])


def test_requests_past_a_limit_are_refused_with_the_cause(start_daemon, session_bus):
    daemon = start_daemon()
    for path, interface, arguments, cause in (
        (PACK_PATH, PACK_INTERFACE, ["Simulate", "s", "x" * 1024], "at most 1023 bytes"),
        (string_path(1), STRING_INTERFACE, ["Balance", "suu", "maybe", 1, 1], "on, off or auto"),
        (string_path(1), STRING_INTERFACE, ["SetOutput", "sb", "x" * 100, "true"], "at most 36 bytes"),
        (string_path(1), STRING_INTERFACE, ["I2cTransfer", "uyayu", 1, 80, 17, *[0] * 17, 0], "at most 16 bytes"),
        (string_path(1), STRING_INTERFACE, ["ChipCommand", "ussb", 1, "x", "y" * 128, "true"], "at most 127 bytes"),
    ):
        assert cause in session_bus.busctl("call", BUS_NAME, path, interface, *arguments, check=False).stderr
    assert daemon.running


def test_protection_goes_on_while_the_bus_is_absent_frozen_or_restarted(start_daemon, session_bus, broker):
    messages = broker.subscribe("bmsd/test/state")
    session_bus.stop()
    daemon = start_daemon(pack(mqtt=broker.config(), dbus={"period_ms": 10}), start=False).launch()
    messages.wait_for_object("bmsd/test/state", lambda state: state["state"] == "connected")
    assert "cannot reach the session bus" in daemon.log

    session_bus.start()
    daemon.wait_for(session_bus.has_daemon)
    daemon.sim("cell 3 voltage 3.8")
    with session_bus.frozen():
        messages.wait_for_object("bmsd/test/state", lambda state: not state["charge_allowed"])

    session_bus.restart()
    daemon.wait_for(session_bus.has_daemon)
    assert not session_bus.get("ChargeAllowed")
    with session_bus.frozen():
        assert daemon.stop() == 0


@pytest.mark.skipif(os.getuid() != 0, reason="calling as another user needs root")
def test_anyone_reads_but_only_root_and_the_group_command(start_daemon, workdir, request):
    # This machine need not have a group bmsd, so one that it does have stands in.
    group, nobody = grp.getgrnam("daemon"), pwd.getpwnam("nobody")
    policy = workdir / "policy.conf"
    shipped = (SOURCE_ROOT / "systemd" / "org.bmsd.Bms1.conf").read_text()
    policy.write_text(shipped.replace('group="bmsd"', f'group="{group.gr_name}"'))
    bus = MessageBus(workdir, policy).start()
    request.addfinalizer(bus.stop)
    daemon = start_daemon(bus=bus)
    daemon.wait_for_state("connected")
    stranger = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    allowed = set()
    for path, name in ((PACK_PATH, PACK_INTERFACE), (string_path(1), STRING_INTERFACE)):
        for method in introspect(bus, path, name).iter("method"):
            types = [argument.get("type") for argument in method.iter("arg") if argument.get("direction") == "in"]
            values = [value for kind in types for value in BLANK_VALUES[kind]]
            done = bus.busctl("call", BUS_NAME, path, name, method.get("name"), "".join(types), *values, check=False,
                              **stranger)
            if "Access denied" not in done.stderr:
                allowed.add(method.get("name"))
    assert allowed == READING_METHODS
    assert bus.busctl("get-property", BUS_NAME, PACK_PATH, PACK_INTERFACE, "State", **stranger).stdout == \
        's "connected"\n'
    assert "CellVoltages" in bus.busctl("introspect", BUS_NAME, string_path(1), **stranger).stdout
    # A copy, since the build directory may be closed to other users.
    bmsctl = shutil.copy(BUILD_DIR / "src" / "bmsctl", workdir)
    refused = run(bmsctl, "disconnect", env=bus.client_env, check=False, **stranger)
    assert refused.returncode == 77 and "group bmsd" in refused.stderr

    bus.call("Disconnect", **{**stranger, "extra_groups": [group.gr_gid]})
    daemon.wait_for_state("disconnected")
    daemon.wait_for_log(f"from dbus uid {nobody.pw_uid} pid ")
    bus.call("Connect")
    daemon.wait_for_state("connected")
