"""Input past a limit of docs/limits.md is refused with its cause, by programs whose address space is capped."""

import os
import resource
import subprocess

import pytest
import yaml

from harness import (BUILD_DIR, PACK_INTERFACE, PACK_PATH, SOURCE_ROOT, bmsctl, chain, module, pack, run, string,
                     write_config)

MIB = 2**20
HUGE = 8192 * MIB
YAML_CAP = 160 * MIB
CSV_CAP = 448 * MIB
# Stacks and the C library's arenas count, although little of them is ever touched.
SERVER_CAP = 1024 * MIB
CSV_HEADER = "time_s,current_a,voltage_v,temperature_c\n"
MANY_CONDITIONS = ", ".join(f"{key}: 1" for key in (
    "voltage_v", "current_a", "power_w", "soc_pct", "soh_pct", "cell_min_v", "cell_max_v", "energy_in_wh"))
LFP = (SOURCE_ROOT / "conf" / "profiles" / "lfp.yaml").read_text()

pytestmark = pytest.mark.skipif(b"san_init" in (BUILD_DIR / "src" / "bmsctl").read_bytes(),
                                reason="a sanitizer reserves more address space than any cap")


def capped(cap):
    return ["prlimit", f"--as={cap}"]


def refusal(cap, *arguments, **options):
    done = run(*capped(cap), BUILD_DIR / "src" / "bmsctl", *arguments, check=False, **options)
    assert done.returncode > 0, done
    return done.stdout + done.stderr


def make_huge(path):
    """It takes no room on the disk."""
    path.touch()
    os.truncate(path, HUGE)
    return path


def reader_of(kind, path, workdir):
    """The arguments with which bmsctl reads the path as that kind of file."""
    profile = str(path) if kind == "profile" else "lfp"
    config = write_config(workdir / "bmsd.yaml", pack(cell={"profile": profile, "capacity_ah": 100}))
    return {
        "configuration": ["check", path],
        "profile": ["check", config],
        "scenario": ["scenario", "--config", config, path],
        "log": ["replay", "--profile", "lfp", "--capacity-ah", 100, path],
    }[kind]


def refusal_of(kind, text, workdir):
    path = workdir / "input"
    path.write_text(text)
    return refusal(CSV_CAP if kind == "log" else YAML_CAP, *reader_of(kind, path, workdir))


@pytest.mark.parametrize("kind, cap, limit", [
    ("configuration", YAML_CAP, MIB), ("profile", YAML_CAP, MIB), ("scenario", YAML_CAP, MIB),
    ("log", CSV_CAP, 256 * MIB),
])
def test_a_huge_or_endless_file_is_refused(workdir, kind, cap, limit):
    message = f"larger than the limit of {limit} bytes"
    assert message in refusal(cap, *reader_of(kind, make_huge(workdir / "huge"), workdir))
    with subprocess.Popen(["yes", "# more"], stdout=subprocess.PIPE) as endless:
        assert message in refusal(cap, *reader_of(kind, "/dev/stdin", workdir), stdin=endless.stdout)
        endless.kill()


def test_a_file_of_exactly_the_limit_loads(workdir):
    text = yaml.dump(pack()) + "#"
    bmsctl("check", write_config(workdir / "full.yaml", text.ljust(MIB)))
    assert "larger than the limit" in refusal_of("configuration", text.ljust(MIB + 1), workdir)


@pytest.mark.parametrize("kind", ["configuration", "profile", "scenario"])
def test_yaml_cannot_be_made_to_nest_or_multiply(workdir, kind):
    laughs = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
    for text, message in [
        ("[" * MIB, "nested more than 16 levels"),
        ("{a: " * (MIB // 4), "nested more than 16 levels"),
        ("- " * (MIB // 2), "nested more than 16 levels"),
        (laughs, "aliases (*name) are not supported"),
        ("".join(f"k{i}: 1\n" for i in range(90000)), "more than 256 keys"),
    ]:
        assert message in refusal_of(kind, text, workdir)


def test_a_list_of_half_a_million_items_is_refused(workdir):
    assert "1 to 16" in refusal_of("configuration", "strings: [" + "a," * (MIB // 2 - 10) + "]", workdir)


def test_only_the_first_hundred_mistakes_are_listed(workdir):
    lines = refusal_of("configuration", "".join(f"k{i}: 1\n" for i in range(250)), workdir).splitlines()
    assert len(lines) == 101 and "more" in lines[-1]


@pytest.mark.parametrize("config, message", [
    (pack(*[string()] * 17), "1 to 16"),
    (pack(string(*[chain()] * 9)), "1 to 8"),
    (pack(string(chain("mc33772c", modules=[module(6)] * 64))), "1 to 63"),
    (pack(string(chain("mc33772c", modules=[module(6, count=4000000000)]))), "63"),
    (pack(string(chain(modules=[module(17)]))), "16"),
    (pack(name="n" * 33), "32"),
])
def test_a_pack_past_the_largest_is_refused(workdir, config, message):
    assert message in refusal_of("configuration", write_config(workdir / "big.yaml", config).read_text(), workdir)


def test_a_profile_with_too_long_a_curve_is_refused(workdir):
    profile = {**yaml.safe_load(LFP), "ocv": {"voltage_v": [2.5 + i / 100 for i in range(102)]}}
    assert "2 to 101" in refusal_of("profile", yaml.dump(profile), workdir)


@pytest.mark.parametrize("step, message", [
    ("{repeat: 100000, steps: [{repeat: 100000, steps: [{repeat: 100000, steps: [{wait_s: 1}]}]}]}", "100000 steps"),
    ("{repeat: 90000, steps: [{expect: {published: {" + MANY_CONDITIONS + "}}}]}", "conditions"),
    ("{wait_s: 1e12}", "wait_s"),
    ("{sim: load " + "1" * 2000 + "}", "long"),
    ("{wait_s: $" + "(" * 100000 + "1" + ")" * 100000 + "}", "long"),
], ids=["steps", "conditions", "time", "line", "formula"])
def test_a_scenario_cannot_be_made_to_multiply(workdir, step, message):
    assert message in refusal_of("scenario", f"version: 1\nsteps: [{step}]\n", workdir)


@pytest.mark.parametrize("text, message", [
    (lambda: CSV_HEADER + "0,0,3,2\n" * 5000001, "more than 5000000 rows"),
    (lambda: CSV_HEADER + "0,0,3,2" + "," * MIB + "1\n", "256"),
    (lambda: "title\n" * 101 + CSV_HEADER + "0,0,3,2\n", "100"),
], ids=["rows", "columns", "titles"])
def test_a_log_past_its_limits_is_refused(workdir, text, message):
    assert message in refusal_of("log", text(), workdir)


def test_huge_saved_files_are_set_aside_and_the_pack_stays_off(start_daemon):
    daemon = start_daemon(start=False)
    names = ["state.0", "state.1", "counters.0", "counters.1", "events"]
    (daemon.state_dir / "simulated").mkdir()
    for name in names:
        make_huge(daemon.state_dir / "simulated" / name)
    daemon.command[:0] = capped(SERVER_CAP)
    daemon.start().wait_for_fault("state_lost", "trip")
    assert all(f"/{name}" in daemon.log for name in names)


def test_messages_past_their_limits_are_refused_and_the_daemon_goes_on(start_daemon, broker, workdir):
    messages = broker.subscribe("bmsd/test/#")
    daemon = start_daemon(pack(mqtt=broker.config(allow_commands=True)), start=False)
    daemon.command[:0] = capped(SERVER_CAP)
    daemon.start().wait_for_state("connected")
    messages.wait_for_text("bmsd/test/availability", "online")

    # The broker is told the largest packet, and drops the first of these by itself.
    for payload in ["disconnect".ljust(4 * MIB), "disconnect".ljust(513), '{"a":' + "[" * 900000, '{"a":' + "[" * 500]:
        (workdir / "payload").write_text(payload)
        run("mosquitto_pub", *broker.client_arguments, "-q", 1, "-t", "bmsd/test/command", "-f", workdir / "payload")
    messages.wait_for_object("bmsd/test/command/result", lambda result: "JSON" in result["message"])
    assert [result["message"] for result in messages.objects("bmsd/test/command/result")] == [
        "a command can be at most 512 bytes long"] * 2 + ["that is not one JSON object"]

    done = run("busctl", "--user", "call", "org.bmsd.Bms1", PACK_PATH, PACK_INTERFACE, "Simulate", "s", "x" * 100000,
               env=daemon.bus.client_env, check=False)
    assert done.returncode and "1023" in done.stderr
    assert daemon.status()["state"] == "connected"


def test_the_web_server_refuses_long_headers_and_bodies(start_web):
    web = start_web()
    resource.prlimit(web.pid, resource.RLIMIT_AS, (SERVER_CAP, SERVER_CAP))
    assert web.request("/", headers={"X-Long": "x" * 33 * 1024}).status == 431
    assert web.request("/", headers={"Content-Length": str(HUGE)}).status == 400
    assert web.request("/").status == 200
