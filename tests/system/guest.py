"""The installed service, seen as its administrator sees it."""

import json
import shutil
import subprocess
import time
from pathlib import Path

from gpio_adapter import LABEL
from harness import chain, contactors, line, module, pack, string, wait_for, write_config

CONFIG = Path("/etc/bmsd/bmsd.yaml")
STATE = Path("/var/lib/bmsd")
RUNTIME = Path("/run/bmsd")
DROP_INS = Path("/run/systemd/system/bmsd.service.d")
# Not in /tmp, where the unit has its own.
RIG_DIRECTORY = Path("/run/rig")
TERMINAL = RIG_DIRECTORY / "tty"
CELLS = 14
# Starting a program is dear under emulation.
POLL_S = 0.5


def sh(*command, check=True, user=None):
    """Unlike harness.run(), this reaches the system bus."""
    prefix = ["setpriv", "--reuid", user, "--regid", user, "--init-groups"] if user else []
    done = subprocess.run([*prefix, *map(str, command)], capture_output=True, text=True, timeout=300)
    assert not check or done.returncode == 0, f"{done.args} exited {done.returncode}: {done.stdout}{done.stderr}"
    return done


def max17852(device):
    return chain("max17852", {"type": "uart", "device": str(device)}, [module(CELLS, inputs=(0,))],
                 options={"reply_timeout_ms": 200})


def configuration(**keys):
    """A MAX17852 on the rig's pseudo-terminal, and a contactor on a GPIO line of the kernel."""
    main = string(max17852(TERMINAL), switch=contactors(positive=line(0, LABEL), supervised_reconnect=False),
                  current={"type": "afe", "module": 1, "shunt_ohm": 0.0005})
    return pack(main, **{"scan_period_ms": 500, "stale_after_ms": 3000, "protection": {"latch_after_trips": 1}, **keys})


class Service:
    def __init__(self):
        self._cursor = sh("journalctl", "--lines=1", "--show-cursor").stdout.split()[-1]

    def start(self, config):
        write_config(CONFIG, config)
        sh("systemctl", "start", "bmsd")
        return self

    def reload(self, config):
        write_config(CONFIG, config)
        sh("systemctl", "reload", "bmsd")

    def override(self, *settings):
        DROP_INS.mkdir(exist_ok=True)
        (DROP_INS / "test.conf").write_text("\n".join(["[Service]", *settings, ""]))
        sh("systemctl", "daemon-reload")

    def remove_traces(self):
        sh("systemctl", "stop", "bmsd", check=False)
        sh("systemctl", "reset-failed")
        CONFIG.unlink(missing_ok=True)
        for directory in STATE, RUNTIME:
            shutil.rmtree(directory, ignore_errors=True)
        if DROP_INS.exists():
            shutil.rmtree(DROP_INS)
            sh("systemctl", "daemon-reload")

    def show(self, name, unit="bmsd"):
        return sh("systemctl", "show", "--value", "--property", name, unit).stdout.strip()

    @property
    def pid(self):
        return int(self.show("MainPID"))

    def threads(self):
        """Their ids by name."""
        tasks = Path(f"/proc/{self.pid}/task").iterdir()
        return {(task / "comm").read_text().strip(): int(task.name) for task in tasks}

    def journal(self, *matches):
        """The entries since this test began. With matches, --after-cursor would skip the first that fits."""
        output = sh("journalctl", "--output=json", f"--cursor={self._cursor}", *matches).stdout
        return [json.loads(entry) for entry in output.splitlines()]

    def messages(self):
        return "\n".join(str(entry["MESSAGE"]) for entry in self.journal("--unit=bmsd"))

    def status(self):
        return json.loads(sh("bmsctl", "status", "--json").stdout)

    def wait_for_status(self, condition, what):
        def matching():
            time.sleep(POLL_S)
            status = self.status()
            assert condition(status), (status["state"], status["faults"])
            return status
        return wait_for(matching, what)

    def wait_for_state(self, state):
        return self.wait_for_status(lambda status: status["state"] == state, f"the state {state}")

    def wait_for_fault(self, code, text="", **fields):
        def matches(fault):
            return fault["code"] == code and text in fault["message"] and fields.items() <= fault.items()
        return self.wait_for_status(lambda status: any(map(matches, status["faults"])), f"{code} {text} {fields}")

    def wait_for_end_of(self, code):
        return self.wait_for_status(lambda status: all(fault["code"] != code for fault in status["faults"]),
                                    f"the end of {code}")
