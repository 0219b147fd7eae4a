"""The rig of tests/rig: a simulated pack in a process of its own, behind what look like the kernel's devices."""

import json
import os
import socket
import struct

from .config import write_config
from .process import BUILD_DIR, DEADLINE_S, Process

# From tests/rig/protocol.h.
REQUEST = struct.Struct("=IIII")
REPLY = struct.Struct("=iI")
RIG_COMMAND = 0


class RigError(Exception):
    """The rig or the simulator refused a command."""


class Rig(Process):
    """
    `absent` lists device paths that are missing until plug(). With `keep_outputs`, a GPIO output keeps its level when
    its owner dies, as on a Raspberry Pi. A `uart` bus needs a device path in a temporary directory.
    """

    def __init__(self, directory, config, absent=(), keep_outputs=False):
        self.directory = directory
        self.config = config
        self.config_path = write_config(directory / "rig.yaml", config)
        self.client_env = {
            "LD_PRELOAD": BUILD_DIR / "tests" / "rig" / "librig-shim.so",
            "BMSD_RIG": directory,
            # AddressSanitizer otherwise insists on being the first library.
            "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0",
        }
        options = [f"--absent={path}" for path in absent] + (["--keep-outputs"] if keep_outputs else [])
        super().__init__([BUILD_DIR / "tests" / "rig" / "rig", *options, self.config_path, directory],
                         directory / "rig.log")

    def start(self):
        self.launch().wait_for(lambda: "ready\n" in self.log, "the rig to start")
        return self

    def sim(self, command):
        """One line of the language of `bmsctl sim`. Returns its output."""
        text = command.encode()
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(DEADLINE_S)
            connection.connect(str(self.directory / "socket"))
            connection.sendall(REQUEST.pack(RIG_COMMAND, 0, 0, len(text)) + text)
            with connection.makefile("rb") as stream:
                result, size = REPLY.unpack(stream.read(REPLY.size))
                output = stream.read(size).decode()
        if result < 0:
            raise RigError(output)
        return output

    def plug(self, path):
        self.sim(f"plug {path}")

    def unplug(self, path):
        self.sim(f"unplug {path}")

    def state(self):
        """What is really so, whatever the daemon believes. tests/rig/README.md lists the fields."""
        return json.loads(self.sim("state"))

    def string(self, index=0):
        return self.state()["strings"][index]

    def line(self, line):
        """The state of a line of the configuration: `held`, and its electrical level as `high`."""
        return self.state()["lines"][f"{line['chip']}:{line['line']}"]
