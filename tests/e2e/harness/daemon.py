"""bmsd itself, as built."""

import json

from .config import write_config
from .process import BUILD_DIR, Process, bmsctl


class Daemon(Process):
    """
    With a `rig` it runs without --simulate and uses its real device code; otherwise it simulates. `bus` may be None.
    start() after stop() or kill() is a restart with the same files.
    """

    def __init__(self, directory, config, bus, rig=None, arguments=(), env=None):
        self.bus = bus
        self.rig = rig
        self.config_path = write_config(directory / "bmsd.yaml", config)
        self.state_dir = directory / "state"
        self.state_dir.mkdir()
        self._client_env = {**(bus.client_env if bus else {}), **(rig.client_env if rig else {})}
        command = [BUILD_DIR / "src" / "bmsd", "--config", self.config_path, "--state-dir", self.state_dir,
                   "--dbus", bus.kind if bus else "none", *([] if rig else ["--simulate"]), *arguments]
        super().__init__(command, directory / "bmsd.log", {**self._client_env, **(env or {})})

    def start(self):
        """Returns once the daemon is on its bus."""
        self.launch()
        if self.bus:
            self.wait_for(self.bus.has_daemon, "bmsd to take its name")
        return self

    def rewrite_config(self, config):
        write_config(self.config_path, config)

    def bmsctl(self, *arguments, **options):
        scope = ["--user"] if self.bus and self.bus.kind == "session" else []
        return bmsctl(*scope, *arguments, env=self._client_env, **options)

    def json(self, *arguments):
        return json.loads(self.bmsctl(*arguments, "--json").stdout)

    def sim(self, command):
        """Steers the pack, whether the rig or the daemon simulates it."""
        return self.rig.sim(command) if self.rig else self.bmsctl("sim", *command.split()).stdout

    def status(self):
        return self.json("status")

    def wait_for_status(self, condition, what="a matching status"):
        def matching():
            status = self.status()
            assert condition(status), status
            return status
        return self.wait_for(matching, what)

    def wait_for_state(self, state):
        return self.wait_for_status(lambda status: status["state"] == state, f"the state {state}")

    def wait_for_fault(self, code, level=None):
        """Returns the fault."""
        def matches(status):
            return [fault for fault in status["faults"] if fault["code"] == code and level in (None, fault["level"])]
        return matches(self.wait_for_status(matches, f"the fault {code}"))[0]
