"""The daemon under its unit."""

import ctypes
import json
import os
import pwd
import re
import shutil
import signal
import threading
import time
import urllib.request
from pathlib import Path

import pytest

from guest import CONFIG, STATE, configuration, sh
from harness import BUS_NAME, PACK_INTERFACE, PACK_PATH, wait_for

PTRACE_SEIZE, PTRACE_INTERRUPT, WAIT_FOR_THREADS = 0x4206, 0x4207, 0x40000000
EX_NOPERM, EX_CONFIG = 77, 78
PACK = (BUS_NAME, PACK_PATH, PACK_INTERFACE)


def test_it_is_ready_as_its_own_user_confined_and_in_real_time(connected):
    assert (connected.show("Type"), connected.show("SubState")) == ("notify", "running")
    wait_for(lambda: connected.show("StatusText") == "connected", "the status text")
    process = dict(row.split(":", 1) for row in Path(f"/proc/{connected.pid}/status").read_text().splitlines())
    assert set(process["Uid"].split()) == {str(pwd.getpwnam("bmsd").pw_uid)}
    assert (int(process["CapBnd"], 16), int(process["NoNewPrivs"]), int(process["Seccomp"])) == (0, 1, 2)
    assert int(process["VmLck"].split()[0]) > int(process["VmExe"].split()[0])
    assert STATE.owner() == "bmsd"

    threads = connected.threads()
    scheduling = {name: (os.sched_getscheduler(threads[name]), os.sched_getparam(threads[name]).sched_priority)
                  for name in ("control", "chain", "bmsd")}
    assert scheduling == {"control": (os.SCHED_FIFO, 20), "chain": (os.SCHED_FIFO, 10), "bmsd": (os.SCHED_OTHER, 0)}
    assert connected.status()["simulated"] is False


@pytest.mark.parametrize("unit", ["bmsd", "bmsd-web"])
def test_systemd_scores_the_unit_at_most_2_5(installation, unit, capsys):
    score = float(re.search(r"exposure level for \S+ ([\d.]+)", sh("systemd-analyze", "security", unit).stdout)[1])
    with capsys.disabled():
        print(f"(score {score}) ", end="")
    assert score <= 2.5


def test_anyone_may_read_but_only_the_group_may_command(connected, coil):
    assert json.loads(sh("bmsctl", "status", "--json", user="reader").stdout)["state"] == "connected"
    assert sh("busctl", "get-property", *PACK, "State", user="reader").stdout == 's "connected"\n'
    for command in "connect", "disconnect", "clear-faults", "reload", "registers":
        assert sh("bmsctl", command, user="reader", check=False).returncode == EX_NOPERM, command
    assert "denied" in sh("busctl", "call", *PACK, "Disconnect", user="reader", check=False).stderr
    assert connected.status()["state"] == "connected" and coil.high

    sh("bmsctl", "disconnect", user="keeper")
    connected.wait_for_state("disconnected")
    assert not coil.high
    sh("bmsctl", "connect", user="keeper")
    wait_for(lambda: coil.high, "the contactor to close")


def hang_process(service):
    os.kill(service.pid, signal.SIGSTOP)


def hang_control_thread(service):
    """Stops that thread alone, as a debugger would, and collects it once it has been killed."""
    def hold(thread):
        for request in PTRACE_SEIZE, PTRACE_INTERRUPT:
            assert ctypes.CDLL(None).ptrace(request, thread, None, None) == 0
        while os.WIFSTOPPED(os.waitpid(thread, WAIT_FOR_THREADS)[1]):
            pass
    threading.Thread(target=hold, args=[service.threads()["control"]], daemon=True).start()


@pytest.mark.parametrize("hang", [hang_process, hang_control_thread])
def test_the_watchdog_restarts_a_hung_daemon(connected, coil, hang):
    pid, before = connected.pid, len(coil.history)
    hang(connected)
    wait_for(lambda: coil.history[before:] == [False, True], "the contactor to open and close again")
    connected.wait_for_state("connected")
    assert connected.pid != pid and connected.show("NRestarts") == "1"
    assert "Watchdog timeout" in connected.messages()


def test_the_slowest_scan_keeps_the_watchdog_fed(rig, service):
    service.start(configuration(scan_period_ms=10000, stale_after_ms=30000))
    pid = service.pid
    time.sleep(25)
    assert (service.pid, service.show("NRestarts")) == (pid, "0")


def test_a_stop_may_ramp_down_for_longer_than_the_units_timeout(rig, service, coil):
    config = configuration()
    config["strings"][0]["switch"]["ramp_down_ms"] = 25000
    rig.sim("cell all free")
    service.start(config).wait_for_state("connected")
    # The coil is on the kernel's line, so the rig's own contact never closes by itself.
    rig.sim("contactor positive weld")
    rig.sim("load -20")
    service.wait_for_status(lambda status: status["current_a"] < -10, "the load")
    began = time.monotonic()
    sh("systemctl", "stop", "bmsd")
    assert time.monotonic() - began > 24 and service.show("Result") == "success" and not coil.high


def crash(service, *settings):
    service.override("Restart=no", *settings)
    os.kill(service.pid, signal.SIGKILL)
    wait_for(lambda: service.show("ActiveState") == "failed", "the unit to fail")


def test_the_unit_opens_the_contactor_after_a_crash_even_if_the_file_is_spoilt(connected, coil):
    CONFIG.write_text("strings: [")
    crash(connected)
    assert not coil.high


def test_without_that_step_the_line_would_stay_high(connected, coil):
    crash(connected, "ExecStopPost=")
    assert coil.high
    sh("bmsd", "--open-outputs", user="bmsd")
    assert not coil.high


def test_a_state_directory_that_has_vanished_is_no_first_start(connected, coil):
    sh("bmsctl", "disconnect")
    shutil.rmtree(STATE)
    sh("systemctl", "restart", "bmsd")
    connected.wait_for_fault("state_lost")
    assert not coil.high


def test_a_bad_configuration_is_named_and_not_retried(service):
    CONFIG.write_text("version: 1\nnmae: garage\n")
    assert sh("systemctl", "start", "bmsd", check=False).returncode != 0
    assert (service.show("ActiveState"), service.show("ExecMainStatus")) == ("failed", str(EX_CONFIG))
    wait_for(lambda: f"{CONFIG}:2:1:" in service.messages(), "the mistake in the journal")


def test_a_reload_keeps_the_switch_closed_and_a_bad_file_is_refused(connected, rig, coil):
    pid, before = connected.pid, len(coil.history)
    connected.reload(configuration(limits={"cell_overvoltage": {"warn_v": 3.55}}))
    CONFIG.write_text("strings: [")
    assert sh("systemctl", "reload", "bmsd", check=False).returncode != 0

    rig.sim("cell 2 voltage 3.57")
    connected.wait_for_fault("cell_overvoltage", level="warning", limit=3.55)
    assert connected.pid == pid and coil.history[before:] == []


def test_a_trip_has_its_fields_in_the_journal(connected, rig):
    rig.sim("cell 5 voltage 2.48")
    entry, *_ = wait_for(lambda: connected.journal("BMSD_CODE=cell_undervoltage", "BMSD_LIMIT=2.5"), "the trip's entry")
    assert (entry["_SYSTEMD_UNIT"], entry["BMSD_STRING"], entry["BMSD_CELL"]) == ("bmsd.service", "main", "5")
    assert float(entry["BMSD_VALUE"]) == pytest.approx(2.48, abs=0.003)
    assert int(entry["BMSD_SEQ"]) > 0 and int(entry["PRIORITY"]) <= 4


def fetch(path):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:8480{path}", timeout=30) as response:
            return response.read().decode()
    except OSError as error:
        raise AssertionError(error) from error


def test_the_web_unit_serves_on_loopback_as_another_user(connected, request):
    request.addfinalizer(lambda: sh("systemctl", "stop", "bmsd-web"))
    sh("systemctl", "start", "bmsd-web")
    assert "<html" in wait_for(lambda: fetch("/"), "the page")
    wait_for(lambda: re.search(r"^bmsd_up(\{.*\})? 1$", fetch("/metrics"), re.M), "the daemon in the metrics")

    assert int(connected.show("UID", "bmsd-web")) not in (0, pwd.getpwnam("bmsd").pw_uid)
    listeners = sh("ss", "--listening", "--tcp", "--udp", "--numeric", "--no-header").stdout.splitlines()
    assert [row.split()[4] for row in listeners] == ["127.0.0.1:8480"]
