"""
System calls a scan, through the real Linux ports.

strace follows the chain's threads on the rig. The shim turns each ioctl into one sendmsg and then waits on that socket,
so a sendmsg counts as an ioctl and the other calls on sockets do not count.
"""

import re
import time
from collections import Counter

from harness import Process
from packs import CHAINS, UART, pack_of_chain
from stage import DRIVER_THREADS, Stage, print_table, promptly, threads

SECONDS = 10
CALL = re.compile(r"\d+ +(\w+)\((.*)")
COLUMNS = {"ioctl": "ioctl", "read": "tty", "write": "tty", "ppoll": "tty", "poll": "tty", "clock_nanosleep": "sleep"}


def tally(trace):
    counts = Counter()
    for name, arguments in (call.groups() for call in map(CALL.match, trace.splitlines()) if call):
        if "<socket:" in arguments:
            counts["ioctl"] += name == "sendmsg"
        elif "[eventfd]" in arguments:
            counts["thread"] += 1
            counts["scans"] += name == "write"
        else:
            counts[COLUMNS.get(name, "thread")] += 1
    return counts


def count_calls(chain, seconds):
    with Stage() as stage:
        bus = {**UART, "device": str(stage.directory / "tty")} if chain.bus is UART else chain.bus
        daemon, _ = stage.connected_daemon(pack_of_chain(chain, bus))
        trace = stage.directory / "trace"
        followed = [f"--attach={task.name}" for task, name in threads(daemon).items() if name in DRIVER_THREADS]
        strace = Process(promptly(["strace", "--decode-fds=path", "--string-limit=1", f"--output={trace}", *followed]),
                         stage.directory / "strace.log")
        stage.callback(strace.stop)
        strace.launch().wait_for_log("attached")
        time.sleep(seconds)
        strace.stop()
        # It names the thread only when it follows several.
        return tally(re.sub(r"(?m)^(?=[a-z])", "0 ", trace.read_text()))


def measure(share):
    rows = []
    for chain in CHAINS:
        counts = count_calls(chain, SECONDS * share)
        scans = counts.pop("scans")
        rows.append([chain.title, *(f"{counts[kind] / scans:.0f}" for kind in ("ioctl", "tty", "sleep", "thread")),
                     f"{sum(counts.values()) / scans:.0f}"])
    print_table(["Chain", "ioctl", "tty", "Sleeps", "Between threads", "All"], rows)
