"""
A CP2112 USB bridge, played through /dev/uhid. Debian's kernel has no simulated GPIO chip, but its driver for it makes
a real /dev/gpiochipN and /dev/i2c-N. As on a Raspberry Pi, an output keeps its level when its owner dies.
"""

import errno
import os
import struct
import threading

LABEL = "cp2112_gpio"

# From <linux/uhid.h>.
EVENT_SIZE = 4380
OUTPUT, GET_REPORT, GET_REPORT_REPLY, CREATE2, INPUT2, SET_REPORT, SET_REPORT_REPLY = 6, 9, 10, 11, 12, 13, 14
BUS_USB = 3

VENDOR, PRODUCT = 0x10C4, 0xEA90
GPIO_CONFIG, GPIO_GET, GPIO_SET, VERSION, SMBUS_CONFIG = 0x02, 0x03, 0x04, 0x05, 0x06
STATUS_REQUEST, STATUS = 0x15, 0x16
ADDRESS_NOT_ACKNOWLEDGED = bytes([STATUS, 3, 0, 0, 0, 0, 0])
# One vendor-defined input report; the driver reads nothing from it.
DESCRIPTOR = bytes.fromhex("0600ff 0901 a101 8516 7508 9506 0901 8102 c0")


class GpioAdapter:
    """`history` has every level that line 0 has taken, and `i2c_transfers` counts those that nothing answered."""

    def __init__(self):
        self.history = [False]
        self.i2c_transfers = 0
        self._features = {
            GPIO_CONFIG: bytes(4), GPIO_GET: bytes(1), VERSION: bytes([0x0C, 2]), SMBUS_CONFIG: bytes(13),
        }
        self._fd = os.open("/dev/uhid", os.O_RDWR)
        self._send("128s64s64sHHIIII", CREATE2, b"CP2112", b"", b"", len(DESCRIPTOR), BUS_USB, VENDOR, PRODUCT, 0, 0,
                   data=DESCRIPTOR)
        threading.Thread(target=self._serve, daemon=True).start()

    @property
    def high(self):
        return self.history[-1]

    def _send(self, layout, kind, *fields, data=b""):
        os.write(self._fd, (struct.pack("=I" + layout, kind, *fields) + data).ljust(EVENT_SIZE, b"\0"))

    def _set_feature(self, number, data):
        if number != GPIO_SET:
            self._features[number] = data
            return
        values, mask = data
        levels = self._features[GPIO_GET][0] & ~mask | values & mask
        self._features[GPIO_GET] = bytes([levels])
        if bool(levels & 1) != self.high:
            self.history.append(bool(levels & 1))

    def _serve(self):
        while True:
            event = os.read(self._fd, EVENT_SIZE)
            kind, request, number, _, size = struct.unpack_from("=IIBBH", event)
            if kind == GET_REPORT and number not in self._features:
                self._send("IHH", GET_REPORT_REPLY, request, errno.EIO, 0)
            elif kind == GET_REPORT:
                report = bytes([number]) + self._features[number]
                self._send("IHH", GET_REPORT_REPLY, request, 0, len(report), data=report)
            elif kind == SET_REPORT:
                self._set_feature(number, event[13:12 + size])
                self._send("IH", SET_REPORT_REPLY, request, 0)
            elif kind == OUTPUT and event[4] == STATUS_REQUEST:
                self.i2c_transfers += 1
                self._send("H", INPUT2, len(ADDRESS_NOT_ACKNOWLEDGED), data=ADDRESS_NOT_ACKNOWLEDGED)
