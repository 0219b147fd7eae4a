"""These tests install packages and load kernel modules, so they run only in the guest of scripts/system-test."""

import os
import shutil
from pathlib import Path

import pytest

if not os.environ.get("BMSD_THROWAWAY_GUEST"):
    pytest.exit("tests/system changes the machine it runs on; use scripts/system-test", returncode=2)

from gpio_adapter import GpioAdapter
from guest import RIG_DIRECTORY, TERMINAL, Service, configuration, sh
from harness import SOURCE_ROOT, Rig, wait_for


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.failed:
        report.sections.append(("journal", sh("journalctl", "--lines=40").stdout))


@pytest.fixture(scope="session")
def coil():
    """Exists before the package does, and belongs to a group as on a Raspberry Pi."""
    sh("groupadd", "--system", "gpio")
    Path("/etc/udev/rules.d/99-gpio.rules").write_text('SUBSYSTEM=="gpio", GROUP="gpio", MODE="0660"\n')
    sh("udevadm", "control", "--reload")
    sh("modprobe", "--all", "uhid", "hid-cp2112")
    adapter = GpioAdapter()
    wait_for(Path("/dev/gpiochip0").exists, "the GPIO chip")
    sh("udevadm", "settle")
    return adapter


@pytest.fixture(scope="session")
def installation(coil):
    """What dpkg printed, and what held right afterwards."""
    output = sh("dpkg", "--install", SOURCE_ROOT / "bmsd.deb").stdout
    found = {"output": output, "state": Service().show("ActiveState"), "coil": list(coil.history)}
    sh("useradd", "reader")
    sh("useradd", "--groups", "bmsd", "keeper")
    sh("useradd", "--groups", "gpio,dialout", "tinkerer")
    return found


@pytest.fixture
def service(installation):
    """Installed, without configuration or state."""
    service = Service()
    yield service
    service.remove_traces()


@pytest.fixture
def rig(installation):
    RIG_DIRECTORY.mkdir()
    rig = Rig(RIG_DIRECTORY, configuration()).start()
    wait_for(TERMINAL.exists, "the pseudo-terminal")
    # udev does not see pseudo-terminals.
    shutil.chown(TERMINAL, "bmsd")
    rig.sim("cell all voltage 3.3")
    rig.sim("temperature all 25")
    yield rig
    rig.stop()
    shutil.rmtree(RIG_DIRECTORY)


@pytest.fixture
def connected(rig, service, coil):
    service.start(configuration()).wait_for_state("connected")
    assert coil.high
    return service
