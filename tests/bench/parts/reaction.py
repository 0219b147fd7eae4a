"""
From a due trip to the GPIO write.

preload/reaction.c takes the times. Here cells are pushed past their limit, and the load is made.
"""

import itertools
import math
import sys
import time
from collections import defaultdict

from harness import BUS_NAME, PACK_INTERFACE, PACK_PATH, Process, contactors, line, pack, string
from packs import uart_chain
from stage import Stage, may_run_in_real_time, print_table

SECONDS = 150
STRINGS = 16
TURN_S = 0.2
# A scan_period_ms of 100 gives a scan every 97.95 ms.
DELAY_MS = 196
PERCENTILES = (50, 95, 99, 100)
DISK_WRITER = """
import os, sys
with open(sys.argv[1], "wb", buffering=0) as file:
    while True:
        file.seek(0)
        for _ in range(16):
            file.write(bytes(1 << 20))
            os.fsync(file.fileno())
"""


def configuration(directory):
    """16 strings of 56 cells. The delay is two real periods, so that trips fall due amid scans."""
    def one_string(number):
        return string(uart_chain(directory / f"tty{number}", 4), name=f"s{number}",
                      switch=contactors(positive=line(number), settle_ms=1))
    return pack(*map(one_string, range(STRINGS)), protection={"latch_after_trips": 16, "join_window_v": 20},
                limits={"cell_overvoltage": {"warn_v": 3.45, "trip_v": 3.5, "release_v": 3.4, "delay_ms": DELAY_MS}})


def start_load(stage, daemon, broker):
    flood = ["dbus-test-tool", "spam", "--session", f"--dest={BUS_NAME}", "--count=1000000000", "--queue=50",
             "--ignore-errors"]
    reads = f"while :; do busctl --user call {BUS_NAME} {PACK_PATH} {PACK_INTERFACE} GetCells >/dev/null; done"
    commands = [flood, ["sh", "-c", reads], [sys.executable, "-c", DISK_WRITER, daemon.state_dir.parent / "busy"]]
    processes = [Process(command, stage.folder() / "log", daemon.bus.client_env) for command in commands]
    for process in processes:
        stage.callback(process.launch().stop)
    stage.enter_context(broker.frozen())
    return processes


def provoke_trips(daemon, seconds):
    until = time.monotonic() + seconds
    for turn in itertools.takewhile(lambda _: time.monotonic() < until, itertools.count()):
        # Just past the limit, and short of the chip's own, which would trip without the delay.
        daemon.sim(f"string s{turn % STRINGS} cell 1 voltage 3.51")
        daemon.sim(f"string s{(turn - 2) % STRINGS} cell 1 free")
        if turn % STRINGS == 0:
            daemon.bmsctl("clear-faults", check=False)
        time.sleep(TURN_S)


def take_samples(loaded, seconds):
    with Stage() as stage:
        path = stage.directory / "samples"
        daemon, broker = stage.connected_daemon(configuration(stage.directory), any_state=True, preload=["reaction"],
                                                env={"BMSD_SAMPLES": path})
        load = start_load(stage, daemon, broker) if loaded else []
        start = path.stat().st_size
        provoke_trips(daemon, seconds)
        rows = path.read_text()[start:].splitlines()
        assert all(process.running for process in load), [process.log for process in load]

    samples = defaultdict(list)
    for kind, time_ns in map(str.split, rows):
        samples[kind].append(int(time_ns) / 1000)
    return samples


def percentile(values, percent):
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def measure(share):
    if not may_run_in_real_time():
        print("Real-time priority is not allowed here, so both loops run without it.\n")
    rows = []
    for loaded in (False, True):
        samples = take_samples(loaded, SECONDS * share)
        own, bare = samples["timer"], samples["bare-timer"]
        rows.append(["Loaded" if loaded else "Idle", len(own),
                     *(f"{percentile(own, each):,.0f} ({percentile(bare, each):,.0f})" for each in PERCENTILES),
                     f"{percentile(own, 99) - percentile(bare, 99):+,.0f}"])
    print("In microseconds, with the bare loop's in brackets.\n")
    print_table(["Case", "Trips", "Median", "95th percentile", "99th", "Longest", "Difference at the 99th"], rows)
