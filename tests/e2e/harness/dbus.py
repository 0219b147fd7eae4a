"""A private dbus-daemon, and busctl as its client."""

import json
import socket
from xml.sax.saxutils import escape

from .process import Process, find_program, run

BUS_NAME = "org.bmsd.Bms1"
PACK_PATH = "/org/bmsd/Bms1"
PACK_INTERFACE = "org.bmsd.Pack1"
STRING_INTERFACE = "org.bmsd.String1"

OPEN_POLICY = '<allow own="*"/><allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/>'

# Like a real system bus: anyone connects, but owning a name and calling a method each need a policy file.
CLOSED_POLICY = (
    '<allow user="*"/><allow send_destination="org.freedesktop.DBus"/><allow send_type="signal"/>'
    + "".join(f'<allow send_type="{kind}" send_requested_reply="true"/>' for kind in ("method_return", "error"))
    + "".join(f'<allow receive_type="{kind}"/>' for kind in ("method_call", "method_return", "error", "signal"))
)


def string_path(number):
    return f"{PACK_PATH}/string/{number}"


class MessageBus(Process):
    """A session bus, or with a policy file a system bus. `client_env` leads a program to it."""

    def __init__(self, directory, policy_file=None):
        self.kind = "system" if policy_file else "session"
        self.socket_path = directory / f"{self.kind}-bus"
        self.address = f"unix:path={self.socket_path}"
        self.client_env = {f"DBUS_{self.kind.upper()}_BUS_ADDRESS": self.address}
        self._flag = "--system" if policy_file else "--user"

        config = directory / f"{self.kind}-bus.conf"
        config.write_text(
            f"<busconfig><type>{self.kind}</type><listen>{escape(self.address)}</listen><auth>EXTERNAL</auth>"
            f'<policy context="default">{CLOSED_POLICY if policy_file else OPEN_POLICY}</policy>'
            + (f"<include>{escape(str(policy_file))}</include>" if policy_file else "") + "</busconfig>")
        super().__init__([find_program("dbus-daemon"), "--nofork", "--nosyslog", f"--config-file={config}"],
                         directory / f"{self.kind}-bus.log")

    def start(self):
        self.launch().wait_for(self._listens, "dbus-daemon to listen")
        return self

    def restart(self):
        self.stop()
        return self.start()

    def _listens(self):
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.socket_path)) == 0

    def busctl(self, *arguments, **options):
        """Options are those of run(); `user=` and `group=` call as someone else."""
        return run("busctl", self._flag, "--no-pager", *arguments, env=self.client_env, **options)

    def call(self, method, *arguments, path=PACK_PATH, interface=PACK_INTERFACE, name=BUS_NAME, **options):
        """The list of a method's results. Arguments are busctl's: a signature, then the values."""
        reply = self.busctl("--json=short", "--", "call", name, path, interface, method, *arguments, **options).stdout
        return parse(reply)["data"] if reply.strip() else []

    def get(self, member, path=PACK_PATH, interface=None):
        """A property of the pack, or of the string at `path`. NaN comes back as None."""
        interface = interface or (PACK_INTERFACE if path == PACK_PATH else STRING_INTERFACE)
        return parse(self.busctl("--json=short", "get-property", BUS_NAME, path, interface, member).stdout)["data"]

    def has_daemon(self):
        broker = "org.freedesktop.DBus"
        return self.call("NameHasOwner", "s", BUS_NAME, name=broker, path="/", interface=broker)[0]


def parse(text):
    return json.loads(text, parse_constant=lambda _: None)
