"""The packs that are measured."""

from collections import namedtuple

from harness import chain, contactors, line, module, pack, string

TPL = {"type": "tpl", "device": "/dev/spidev0.0", "rx_device": "/dev/spidev1.0"}
SPI = {"type": "spi", "device": "/dev/spidev0.0"}
I2C = {"type": "i2c", "device": "/dev/i2c-1"}
UART = {"type": "uart", "device": "/dev/ttyUSB0"}
BRIDGE = {"type": "max17841", "device": "/dev/spidev0.0"}

# `least_ms` is the protocol's least, which docs/performance.md derives.
Chain = namedtuple("Chain", "title afe bus module least_ms")

CHAINS = [
    Chain("32 MAX17852 on UART", "max17852", UART, module(14, range(4), count=32), 18.8),
    Chain("62 MC33775A on TPL", "mc33775a", TPL, module(14, range(8), count=62), 31.9),
    Chain("63 MC33772C on TPL", "mc33772c", TPL, module(6, range(7), count=63), 53.7),
    Chain("MP2797 on I2C", "mp2797", I2C, module(16, range(1, 5)), 48.0),
    Chain("MP2797 on SPI", "mp2797", SPI, module(16, range(1, 5)), 47.0),
    Chain("28 MAX17852 on a MAX17841", "max17852", BRIDGE, module(14, range(4), count=28), None),
    Chain("32 MAX17852 on a MAX17841", "max17852", BRIDGE, module(14, range(4), count=32), None),
    Chain("MAX17852 on SPI", "max17852", SPI, module(14, range(4)), None),
    Chain("MC33775A on SPI", "mc33775a", SPI, module(14, range(8)), None),
    Chain("MC33772C on SPI", "mc33772c", SPI, module(6, range(7)), None),
]


def pack_of_chain(row, bus=None, **keys):
    return pack(string(chain(row.afe, bus or row.bus, [row.module], **keys)))


def tpl_string(number, modules):
    bus = {"type": "tpl", "device": f"/dev/spidev{number}.0", "rx_device": f"/dev/spidev{number}.1"}
    return string(chain("mc33775a", bus, modules), name=f"s{number}", switch=contactors(positive=line(number)),
                  current={"type": "hwmon", "device": f"/sys/class/hwmon/hwmon{number}"})


def uart_chain(device, modules):
    # The rig answers for the chips, and a busy machine can hold it up.
    return chain("max17852", {"type": "uart", "device": str(device)}, [module(14, range(4), count=modules)],
                 options={"reply_timeout_ms": 200})


def pack_on_uarts(directory):
    """868 cells again, on a link that takes a whole scan in one write."""
    return pack(string(*(uart_chain(directory / f"tty{number}", 31) for number in range(2)),
                       current={"type": "afe", "module": 1, "shunt_ohm": 0.0002}), simulation={"load": "cycle"})


def pack_of_cells(cells):
    """One MP2797 for 16 cells, and otherwise MC33775As. Four thermistors a module, and a load that keeps changing."""
    strings = {
        16: [string(chain(modules=[module(16, range(1, 5))]))],
        86: [tpl_string(1, [module(14, range(4), count=5), module(8, range(4), count=2)])],
        868: [tpl_string(1, [module(14, range(4), count=62)])],
        8680: [tpl_string(number, [module(14, range(4), count=62)]) for number in range(1, 11)],
    }
    return pack(*strings[cells], simulation={"load": "cycle"})
