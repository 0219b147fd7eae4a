"""Running programs, and waiting for what they do."""

import contextlib
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

SOURCE_ROOT = Path(__file__).resolve().parents[3]
BUILD_DIR = SOURCE_ROOT / os.environ.get("BUILD_DIR", "build")

# Only a failing test waits this long, so it can allow for a very busy machine.
DEADLINE_S = 30


def wait_for(condition, what=None, timeout_s=DEADLINE_S):
    """Calls `condition` until it returns something true, and returns that. A failed assert in it means "not yet"."""
    deadline = time.monotonic() + timeout_s
    pause_s = 0.01
    while True:
        try:
            last = condition()
            if last:
                return last
        except AssertionError as error:
            last = error
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout_s} s for {what or 'a condition'}; last saw: {last}")
        time.sleep(pause_s)
        pause_s = min(1.5 * pause_s, 0.15)


def environment(extra=None):
    """An environment from which no program can reach this machine's own buses, journal or service manager."""
    inherited = ("PATH", "ASAN_OPTIONS", "TSAN_OPTIONS", "UBSAN_OPTIONS", "LD_LIBRARY_PATH", "TMPDIR")
    return {
        **{name: os.environ[name] for name in inherited if name in os.environ},
        "LANG": "C.UTF-8",
        "BMSD_DATA_DIR": str(SOURCE_ROOT / "conf"),
        "DBUS_SESSION_BUS_ADDRESS": "unix:path=/dev/null/none",
        "DBUS_SYSTEM_BUS_ADDRESS": "unix:path=/dev/null/none",
        **{name: str(value) for name, value in (extra or {}).items()},
    }


def find_program(name):
    path = shutil.which(name, path=os.environ.get("PATH", "") + ":/usr/sbin")
    if not path:
        raise FileNotFoundError(f"{name} is not installed; scripts/test installs what the tests need")
    return path


def run(*command, env=None, check=True, **options):
    """Runs a program to its end and returns the CompletedProcess, with text output."""
    done = subprocess.run([str(word) for word in command], env=environment(env), capture_output=True, text=True,
                          errors="replace", timeout=2 * DEADLINE_S, **options)
    assert not check or done.returncode == 0, f"{done.args} exited {done.returncode}: {done.stdout}{done.stderr}"
    return done


def bmsctl(*arguments, **options):
    """bmsctl on its own. Daemon.bmsctl() is the one that talks to a daemon."""
    return run(BUILD_DIR / "src" / "bmsctl", *arguments, **options)


class Process:
    """A program in the background, with both its outputs in one file. It can be started again after it has ended."""

    def __init__(self, command, log_path, env=None):
        self.command = [str(word) for word in command]
        self.log_path = Path(log_path)
        self.env = dict(env or {})
        self.popen = None
        self._log_start = 0

    def launch(self):
        if self.running:
            raise RuntimeError(f"{self.command[0]} is already running")
        with self.log_path.open("ab") as log:
            self._log_start = log.tell()
            self.popen = subprocess.Popen(self.command, env=environment(self.env), stdin=subprocess.DEVNULL,
                                          stdout=log, stderr=log)
        return self

    @property
    def pid(self):
        return self.popen.pid

    @property
    def running(self):
        return self.popen is not None and self.popen.poll() is None

    @property
    def log(self):
        """The output since the latest start."""
        return self.log_path.read_bytes()[self._log_start:].decode(errors="replace")

    def wait_for(self, condition, what=None):
        """Like wait_for(), but gives up at once if the program ends."""
        def check():
            if not self.running:
                raise RuntimeError(f"{self.command[0]} exited {self.popen.returncode}:\n{self.log}")
            return condition()
        return wait_for(check, what)

    def wait_for_log(self, text):
        wait_for(lambda: text in self.log, f"{text!r} in {self.log_path.name}")

    def wait(self):
        """The exit status, once the program has ended by itself."""
        return self.popen.wait(DEADLINE_S)

    def signal(self, number):
        self.popen.send_signal(number)

    def freeze(self):
        self.signal(signal.SIGSTOP)

    def thaw(self):
        self.signal(signal.SIGCONT)

    @contextlib.contextmanager
    def frozen(self):
        self.freeze()
        try:
            yield
        finally:
            self.thaw()

    def kill(self):
        self.signal(signal.SIGKILL)
        self.wait()

    def stop(self):
        """Asks the program to end, kills it if it does not, and returns its exit status."""
        if self.running:
            self.signal(signal.SIGTERM)
            self.thaw()
            try:
                self.wait()
            except subprocess.TimeoutExpired:
                self.kill()
        return self.popen.returncode if self.popen else None
