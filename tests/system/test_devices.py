"""The kernel's own device nodes, through the udev rules and the unit's DeviceAllow=. No chip answers behind them."""

import contextlib
import os
from pathlib import Path

import pytest

from gpio_adapter import LABEL
from guest import CELLS, max17852, sh
from harness import chain, contactors, line, module, pack, string, wait_for

SERIAL_PORT, USB_PORT, GPIO_CHIP = "/dev/ttyS2", "/dev/ttyUSB0", "/dev/gpiochip0"
SPI_NODE = "/dev/spidev42.1"


def one_string(monitor, **keys):
    return pack(string(monitor, **{"switch": {"type": "none"}, "current": {"type": "none"}, **keys}),
                scan_period_ms=500, stale_after_ms=1000)


def wait_until_open(service, node):
    def holds():
        with contextlib.suppress(FileNotFoundError):
            return node in map(os.readlink, descriptors.iterdir())
    descriptors = Path(f"/proc/{service.pid}/fd")
    wait_for(holds, f"bmsd to hold {node}")


def may_open(user, node):
    return sh("sh", "-c", f"test -r {node} && test -w {node}", user=user, check=False).returncode == 0


@pytest.mark.parametrize("node, group", [(GPIO_CHIP, "gpio"), (SERIAL_PORT, "dialout")])
def test_the_usual_group_keeps_its_devices_and_only_the_service_user_is_added(installation, node, group):
    assert Path(node).group() == group
    allowed = [user for user in ("bmsd", "tinkerer", "keeper", "reader") if may_open(user, node)]
    assert allowed == ["bmsd", "tinkerer"]


def test_a_virtual_console_stays_closed(installation):
    assert not may_open("bmsd", "/dev/tty2")


def test_it_reaches_an_i2c_adapter_whose_module_the_unit_loads(service, coil):
    adapter, = (path.name for path in Path("/sys/bus/i2c/devices").glob("i2c-*")
                if "CP2112" in (path / "name").read_text())
    assert not Path("/dev", adapter).exists() and coil.i2c_transfers == 0
    service.start(one_string(chain("mp2797", {"type": "i2c", "device": f"/dev/{adapter}"})))
    wait_for(lambda: coil.i2c_transfers, "a transfer to arrive at the adapter")


def test_it_reaches_spidev(service):
    # The driver of a programming cable, which makes an SPI controller of the parallel port.
    sh("modprobe", "--all", "parport_pc", "spi-butterfly")
    device = Path("/sys/bus/spi/devices/spi42.1")
    (device / "driver_override").write_text("spidev")
    Path("/sys/bus/spi/drivers/spidev/bind").write_text(device.name)
    service.start(one_string(chain("max17852", {"type": "spi", "device": SPI_NODE}, [module(CELLS, inputs=(0,))])))
    wait_until_open(service, SPI_NODE)


def test_it_reaches_a_serial_port(service):
    service.start(one_string(max17852(SERIAL_PORT)))
    # This port is too slow for the chip, which bmsd can learn only from the open device.
    service.wait_for_fault("afe_communication", "baud")


def test_it_reaches_a_usb_adapter_whose_driver_comes_after_the_start(service):
    service.start(one_string(max17852(USB_PORT))).wait_for_fault("afe_communication", USB_PORT)
    assert not Path(USB_PORT).exists()
    sh("modprobe", "ftdi_sio")
    wait_until_open(service, USB_PORT)


def test_without_the_allow_list_it_reaches_nothing_and_says_why(service):
    service.override("DeviceAllow=")
    service.start(one_string(max17852(SERIAL_PORT), switch=contactors(positive=line(0, LABEL))))
    service.wait_for_fault("afe_communication", "DeviceAllow=")
    service.wait_for_fault("gpio_failure", "DeviceAllow=")
