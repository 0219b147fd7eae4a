"""Fixtures for the end-to-end tests. Each test has its own directory, servers and daemon, so they run side by side."""

import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

from harness import SOURCE_ROOT, Broker, Daemon, Faults, MessageBus, Rig, WebServer, pack

LOG_TAIL_SIZE = 6000
SANITIZER_MARKS = ("ThreadSanitizer", "AddressSanitizer", "LeakSanitizer", "runtime error:")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


def pytest_configure():
    """scripts/test unpacks promtool into the cache instead of installing it."""
    os.environ["PATH"] += f"{os.pathsep}{CACHE / 'bmsd/promtool/usr/bin'}"


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the end of every program's log when a test fails."""
    report = (yield).get_result()
    directory = getattr(item, "funcargs", {}).get("workdir")
    if report.failed and directory:
        for log in sorted(directory.rglob("*.log")):
            report.sections.append((str(log.relative_to(directory)), log.read_text(errors="replace")[-LOG_TAIL_SIZE:]))


@pytest.fixture
def workdir():
    """Unlike tmp_path, short enough for socket names and open to other users."""
    path = Path(tempfile.mkdtemp(prefix="bmsd-"))
    path.chmod(0o755)
    yield path
    shutil.rmtree(path)


def new_directory(workdir, kind):
    path = workdir / f"{kind}-{len(list(workdir.glob(f'{kind}-*'))) + 1}"
    path.mkdir()
    return path


def stop_and_check(process):
    """Whatever the test was about, a program must not have crashed, and must end cleanly when asked."""
    if process.popen is None:
        return
    was_running = process.running
    status = process.stop()
    log = process.log_path.read_text(errors="replace")
    assert not any(mark in log for mark in SANITIZER_MARKS), log
    assert -status not in (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL), log
    assert not was_running or status == 0, f"{process.command[0]} exited {status} on SIGTERM:\n{log}"


@pytest.fixture
def session_bus(request, workdir):
    bus = MessageBus(workdir)
    request.addfinalizer(bus.stop)
    return bus.start()


@pytest.fixture
def system_bus(request, workdir):
    """A bus that denies what a system bus denies, with the shipped policy file. Only root may own the name on it."""
    bus = MessageBus(workdir, policy_file=next(SOURCE_ROOT.glob("systemd/**/org.bmsd.Bms1.conf")))
    request.addfinalizer(bus.stop)
    return bus.start()


@pytest.fixture
def start_broker(request, workdir):
    """start_broker(tls_name=None, login=None, start=True)"""
    def make(start=True, **options):
        broker = Broker(new_directory(workdir, "broker"), **options)
        request.addfinalizer(broker.close)
        return broker.start() if start else broker
    return make


@pytest.fixture
def broker(start_broker):
    return start_broker()


@pytest.fixture
def start_rig(request, workdir):
    """start_rig(config=pack(), absent=(), keep_outputs=False)"""
    def make(config=None, **options):
        rig = Rig(new_directory(workdir, "rig"), config or pack(), **options)
        request.addfinalizer(lambda: stop_and_check(rig))
        return rig.start()
    return make


@pytest.fixture
def start_daemon(request, workdir, session_bus, start_rig):
    """
    start_daemon(config=pack(), rig=None, bus=session_bus, arguments=(), env=None, start=True)

    With a rig, the configuration defaults to the rig's. Asking for start_rig here makes rigs outlive their daemons.
    """
    def make(config=None, rig=None, bus=session_bus, start=True, **options):
        daemon = Daemon(new_directory(workdir, "daemon"), config or (rig.config if rig else pack()), bus, rig,
                        **options)
        request.addfinalizer(lambda: stop_and_check(daemon))
        return daemon.start() if start else daemon
    return make


@pytest.fixture
def faults(workdir):
    return Faults(workdir)


@pytest.fixture
def start_web(request, workdir, session_bus):
    """start_web(bus=session_bus)"""
    def make(bus=session_bus):
        web = WebServer(new_directory(workdir, "web"), bus)
        request.addfinalizer(lambda: stop_and_check(web))
        return web.start()
    return make
