"""What the end-to-end tests are made of. conftest.py turns these into fixtures."""

from .broker import Broker, Subscriber
from .browser import Browser, WebServer
from .config import big_pack, chain, contactors, line, module, pack, string, write_config
from .daemon import Daemon
from .dbus import BUS_NAME, PACK_INTERFACE, PACK_PATH, STRING_INTERFACE, MessageBus, string_path
from .faults import Faults
from .process import BUILD_DIR, SOURCE_ROOT, Process, bmsctl, run, wait_for
from .rig import Rig, RigError

__all__ = [
    "BUILD_DIR", "BUS_NAME", "PACK_INTERFACE", "PACK_PATH", "SOURCE_ROOT", "STRING_INTERFACE", "Broker", "Browser",
    "Daemon", "Faults", "MessageBus", "Process", "Rig", "RigError", "Subscriber", "WebServer", "big_pack", "bmsctl",
    "chain", "contactors", "line", "module", "pack", "run", "string", "string_path", "wait_for", "write_config",
]
