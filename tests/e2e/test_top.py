"""bmsctl top, in a tmux of its own."""

import re
import shlex

import pytest

from harness import BUILD_DIR, big_pack, bmsctl, pack, run, wait_for


class Terminal:
    def __init__(self, directory, bus):
        self.socket, self.env = directory / "tmux", bus.client_env

    def tmux(self, *arguments, **options):
        return run("tmux", "-f", "/dev/null", "-S", self.socket, *arguments, env=self.env, **options).stdout

    def start(self, locale="C.UTF-8"):
        top = shlex.quote(str(BUILD_DIR / "src" / "bmsctl"))
        self.tmux("new-session", "-d", "-x", 80, "-y", 24, f'LC_ALL={locale} {top} --user top; echo "exit $?"; read x')

    def press(self, *keys):
        self.tmux("send-keys", *keys)

    def resize(self, columns, rows):
        self.tmux("resize-window", "-x", columns, "-y", rows)

    def wait_for(self, *patterns):
        """Returns the screen once it matches them all."""
        def matching():
            screen = self.tmux("capture-pane", "-p")
            assert all(re.search(pattern, screen, re.MULTILINE) for pattern in patterns), screen
            return screen
        return wait_for(matching, patterns)


@pytest.fixture
def terminal(workdir, session_bus):
    terminal = Terminal(workdir, session_bus)
    yield terminal
    terminal.tmux("kill-server", check=False)


def test_it_marks_cells_and_explains_a_trip_in_80_by_24(start_daemon, terminal):
    daemon = start_daemon()
    terminal.start()
    daemon.wait_for_state("connected")
    daemon.sim("cell 9 voltage 3.2")
    daemon.sim("temperature 1 31")
    daemon.bmsctl("balance", "on", 5)
    terminal.wait_for("SIMULATED +test: connected", "Faults none", r" 9 3\.[12]\d\d \S+ L", r" 5 3\.\d+ \S+ .b",
                      r"16 3\.\d+ █", r"1: 3[01]\.\d")

    daemon.sim("cell 3 voltage 3.7")
    terminal.wait_for(r" 3 3\.[67]\d\d █\S+ H", "^TRIP .*cell 3: the cell voltage is too high",
                      r"Charge +0\.0 A .*cell 3")
    terminal.press("f")
    terminal.wait_for("f cells", "Charging is stopped")
    terminal.press("q")
    terminal.wait_for("^exit 0")


def test_lost_readings_and_a_lost_daemon_leave_no_old_values(start_daemon, terminal):
    terminal.start(locale="C")
    terminal.wait_for("DATA LOST", "bmsd is not running")
    daemon = start_daemon(pack(stale_after_ms=2000))
    assert terminal.wait_for(r"16 3\.\d+ #", r"\d C$").isascii()

    with daemon.frozen():
        assert not re.search(r"\d", terminal.wait_for("DATA LOST", "did not answer", "q quits"))
    daemon.sim("link silent")
    assert not re.search(r" 3\.\d\d\d ", terminal.wait_for("READINGS LOST", r"16 +- \.+ \?"))


def test_868_cells_fit_as_a_map_scroll_as_bars_and_outlive_resizing(start_daemon, terminal):
    daemon = start_daemon(big_pack())
    daemon.sim("cell 500 voltage 3.45")
    terminal.start()

    def cells_on_the_map():
        rows = re.findall(r"^ *\d+ ([▁-█HLb ]+)$", terminal.wait_for(r"^ 491 \S{9}H", "connected"), re.MULTILINE)
        return "".join(rows).replace(" ", "")
    wait_for(lambda: len(cells_on_the_map()) == 868)

    terminal.press("m", "End")
    terminal.wait_for(r"868 3\.\d+", r"62: 2\d\.\d")
    terminal.resize(5, 2)
    terminal.wait_for(r"\A SIMU$")
    terminal.resize(160, 50)
    terminal.press("Home")
    terminal.wait_for(r"^ +1 3\..* 2 3\..* 3 3\..* 4 3\.", r"\A(.*\n){49} q quit")


def test_it_refuses_a_pipe():
    done = bmsctl("top", check=False)
    assert done.returncode == 64 and "bmsctl status" in done.stderr
