"""Installing, upgrading and removing."""

from pathlib import Path

import pytest

from guest import CONFIG, STATE, configuration, sh
from harness import SOURCE_ROOT


def install(name):
    return sh("dpkg", "--install", SOURCE_ROOT / name).stdout


def test_nothing_is_switched_before_there_is_a_configuration(installation, service, coil):
    assert (installation["state"], installation["coil"]) == ("inactive", [False])
    assert str(CONFIG) in installation["output"] and list(CONFIG.parent.iterdir()) == []
    assert (service.show("UnitFileState"), service.show("UnitFileState", "bmsd-web")) == ("enabled", "disabled")

    before = len(coil.history)
    sh("systemctl", "start", "bmsd")
    assert (service.show("ActiveState"), service.show("ConditionResult")) == ("inactive", "no")
    assert coil.history[before:] == []


def test_reload_upgrade_and_restart_keep_configuration_and_state(connected, rig, coil):
    pid, before, text = connected.pid, len(coil.history), CONFIG.read_text()
    assert "systemctl restart bmsd" in install("bmsd-next.deb")
    assert sh("dpkg-query", "--show", "bmsd").stdout.endswith("+next\n")
    assert (connected.pid, coil.history[before:], CONFIG.read_text()) == (pid, [], text)

    rig.sim("cell 3 voltage 3.67")
    connected.wait_for_fault("cell_overvoltage", latched=True)
    rig.sim("cell 3 voltage 3.3")
    connected.reload(configuration(limits={"cell_overvoltage": {"warn_v": 3.55}}))
    soc_pct = connected.wait_for_fault("cell_overvoltage", latched=True, cell=3)["soc_pct"]
    events = sh("bmsctl", "events").stdout

    sh("systemctl", "restart", "bmsd")
    status = connected.wait_for_status(lambda status: status["valid"] and status["soc_pct"] is not None, "readings")
    connected.wait_for_fault("cell_overvoltage", latched=True, cell=3)
    assert connected.pid != pid and coil.history[before:] == [False]
    assert status["soc_pct"] == pytest.approx(soc_pct, abs=0.5)
    assert sh("bmsctl", "events").stdout.startswith(events)

    sh("bmsctl", "clear-faults")
    connected.wait_for_state("connected")


def test_purging_opens_the_switch_and_keeps_the_files_and_installing_again_starts_nothing(connected, coil):
    sh("dpkg", "--purge", "bmsd")
    left = (coil.high, Path("/usr/sbin/bmsd").exists(), CONFIG.exists(), (STATE / "state.0").exists())
    install("bmsd.deb")
    assert left == (False, False, True, True)
    assert connected.show("ActiveState") == "inactive" and not coil.high
