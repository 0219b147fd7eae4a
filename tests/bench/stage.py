"""The servers and daemons of one measurement, in a directory of their own, and what can be read from them."""

import contextlib
import itertools
import os
import struct
import tempfile
from pathlib import Path

from harness import BUILD_DIR, Broker, Daemon, MessageBus, Rig

PROGRAMS = BUILD_DIR / "tests" / "bench"
DRIVER_THREADS = ("chain", "spi-target")


def may_run_in_real_time():
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        return False
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    return True


def promptly(command):
    """For what stands in for hardware, which a busy machine does not hold up. It stays below the daemon's threads."""
    return ["chrt", "--fifo", "1", *command] if may_run_in_real_time() else command


def print_table(headings, rows):
    for row in [headings, ["---"] * len(headings), *rows]:
        print("|", " | ".join(str(cell) for cell in row), "|", flush=True)
    print()


class Stage(contextlib.ExitStack):
    """Everything that it starts is stopped when the `with` block ends."""

    def __enter__(self):
        self.directory = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="bmsd-bench-")))
        self._numbers = itertools.count(1)
        return self

    def folder(self):
        path = self.directory / str(next(self._numbers))
        path.mkdir()
        return path

    def bus(self):
        bus = MessageBus(self.folder())
        self.callback(bus.stop)
        return bus.start()

    def broker(self, persistent=False):
        broker = Broker(self.folder())
        if persistent:
            with (broker.directory / "mosquitto.conf").open("a") as config:
                config.write(f"persistence true\npersistence_location {broker.directory}/\nmax_queued_messages 0\n")
        self.callback(broker.close)
        return broker.start()

    def rig(self, config):
        rig = Rig(self.folder(), config)
        rig.command = promptly(rig.command)
        self.callback(rig.stop)
        return rig.start()

    def daemon(self, config, bus=None, rig=None, preload=(), env=None):
        """`preload` names libraries of preload/, which go ahead of the rig's shim."""
        folder = self.folder()
        libraries = [PROGRAMS / f"libbench-{name}.so" for name in preload]
        libraries += [rig.client_env["LD_PRELOAD"]] if rig else []
        env = {"LD_PRELOAD": " ".join(map(str, libraries)), "BMSD_COUNTERS": folder / "counters", **(env or {})}
        daemon = Daemon(folder, config, bus, rig, env=env)
        self.callback(daemon.stop)
        return daemon.start()

    def connected_daemon(self, config, any_state=False, **options):
        """On a rig, with D-Bus and with MQTT at its default period."""
        broker = self.broker()
        config = {**config, "mqtt": {"url": broker.url}}
        daemon = self.daemon(config, self.bus(), self.rig(config), **options)
        daemon.wait_for_status(lambda status: status["valid"] and (any_state or all(
            each["state"] == "connected" for each in status["strings"])))
        daemon.wait_for_log("MQTT: connected")
        return daemon, broker


def meter(daemon):
    """The counters of preload/meter.c."""
    counters = struct.unpack("=5Q", Path(daemon.env["BMSD_COUNTERS"]).read_bytes())
    return dict(zip(("scans", "left_out_ns", "sleeps", "sleep_ns", "heap"), counters))


def threads(daemon):
    return {task: (task / "comm").read_text().strip() for task in Path(f"/proc/{daemon.pid}/task").iterdir()}


def memory_bytes(daemon):
    """`Rss` includes the shared libraries' pages, and `Anonymous` is what the daemon has written to."""
    rows = (row.split() for row in Path(f"/proc/{daemon.pid}/smaps_rollup").read_text().splitlines()[1:])
    return {name.rstrip(":"): int(kilobytes) * 1024 for name, kilobytes, _ in rows}
