"""What `meson install` leaves. The Debian package is tested by scripts/system-test."""

import json
import re
import shlex
import shutil
import tempfile
import textwrap
from pathlib import Path

import pytest

from harness import BUILD_DIR, SOURCE_ROOT, run

# Makes the programs look for their files by themselves.
AS_INSTALLED = {"BMSD_DATA_DIR": ""}
HIDDEN_COMMANDS = ["reference"]


@pytest.fixture(scope="module")
def prefix():
    """The installed tree, at another place than it was configured for."""
    with tempfile.TemporaryDirectory(prefix="bmsd install ") as directory:
        run("meson", "install", "-C", BUILD_DIR, "--no-rebuild", "--quiet", "--destdir", directory)
        program, = Path(directory).glob("**/bin/bmsctl")
        top = program.parents[1]
        outside = [path for path in Path(directory).rglob("*") if path.is_file() and top not in path.parents]
        assert outside == [], "installing needs no root only while everything stays below the prefix"
        yield top


@pytest.fixture(scope="module")
def usages(prefix):
    """Each subcommand's usage."""
    names = re.findall(r"^  ([a-z][\w-]*) ", output(prefix / "bin/bmsctl", "--help"), re.M) + HIDDEN_COMMANDS
    assert {"status", "clear-faults", "web"} <= set(names)
    return {name: output(prefix / "bin/bmsctl", name, "--help").split("\n\n")[0] for name in names}


def output(*command):
    return run(*command, env=AS_INSTALLED).stdout


def options_in(text):
    return set(re.findall(r"--[a-z][\w-]*", text))


def manual(prefix, name):
    page, = prefix.glob(f"share/man/man?/{name}.?")
    return page.read_text().replace("\\-", "-")


def entries(page):
    """The tag line of each entry, by its first word."""
    return {tag.split()[0]: tag for tag in re.findall(r"^\.TP\n\.\w+ (.*)$", page, re.M)}


def complete(prefix, typed):
    """What bash offers for the last word."""
    words = typed.split(" ")
    script = f"""
        PATH={shlex.quote(f"{prefix}/bin:{prefix}/sbin")}:$PATH
        source {shlex.quote(f"{prefix}/share/bash-completion/completions/{words[0]}")}
        COMP_WORDS=({shlex.join(words)}) COMP_CWORD={len(words) - 1}
        read -r _ _ handler _ < <(complete -p {words[0]})
        "$handler" {words[0]}
        printf '%s\\n' "${{COMPREPLY[@]}}"
    """
    return set(run("bash", "-c", script, env=AS_INSTALLED, cwd=prefix / "share/bmsd/examples").stdout.split())


def test_the_tree_configures_without_cmocka(workdir):
    (workdir / "pkgconfig").mkdir()
    for directory in output("pkg-config", "--variable=pc_path", "pkg-config").strip().split(":"):
        for module in Path(directory).glob("*.pc"):
            if module.stem != "cmocka":
                shutil.copy(module, workdir / "pkgconfig")
    hidden = {"PKG_CONFIG_LIBDIR": workdir / "pkgconfig", "CMAKE": "false", "CC": "cc"}
    assert "cmocka found: NO" in run("meson", "setup", workdir / "build", SOURCE_ROOT, env=hidden).stdout


def test_everything_in_conf_is_installed_and_the_examples_load(prefix):
    data = prefix / "share/bmsd"
    for source in (SOURCE_ROOT / "conf").rglob("*"):
        name = source.relative_to(SOURCE_ROOT / "conf")
        if source.is_file() and source.name not in ("meson.build", "completion.bash"):
            assert (data / (name if len(name.parts) > 1 else "examples" / name)).is_file(), name
    for example in (data / "examples").glob("*.yaml"):
        output(prefix / "bin/bmsctl", "check", example)


def test_the_programs_take_their_profiles_from_the_prefix(prefix, workdir):
    (prefix / "share/bmsd/profiles/only-here.yaml").write_text((SOURCE_ROOT / "conf/profiles/lfp.yaml").read_text())
    config = workdir / "bmsd.yaml"
    config.write_text(re.sub(r"profile: \w+", "profile: only-here", (SOURCE_ROOT / "conf/mp2797.yaml").read_text()))
    output(prefix / "bin/bmsctl", "check", config)

    # The daemon shows where it looks by the name that it suggests.
    config.write_text(config.read_text().replace("only-here", "only-hare"))
    refused = run(prefix / "sbin/bmsd", "--simulate", "--dbus", "none", "--config", config,
                  env=AS_INSTALLED, check=False)
    assert refused.returncode == 78 and "only-here" in refused.stderr


def test_the_schema_is_the_programs_own(prefix):
    assert (prefix / "share/bmsd/bmsd.schema.json").read_text() == output(prefix / "bin/bmsctl", "schema")


def test_the_manual_has_every_subcommand_with_its_options(prefix, usages):
    described = entries(manual(prefix, "bmsctl"))
    for name, usage in usages.items():
        assert options_in(described[name]) == options_in(usage) - {"--user", "--json"}, name
    assert {name for name in described if name[0].isalpha()} == set(usages)


@pytest.mark.parametrize("program", ["sbin/bmsd", "bin/bmsd-fit"])
def test_manual_and_completion_have_every_option(prefix, program):
    options, name = options_in(output(prefix / program, "--help")), Path(program).name
    assert options_in(" ".join(entries(manual(prefix, name)).values())) == options
    assert complete(prefix, f"{name} --") == options


def test_the_manual_has_every_top_level_key_and_its_example_loads(prefix, workdir):
    page = manual(prefix, "bmsd.yaml")
    schema = json.loads((prefix / "share/bmsd/bmsd.schema.json").read_text())
    assert {key for key in entries(page) if not key.startswith("/")} == set(schema["properties"])
    (workdir / "bmsd.yaml").write_text(textwrap.dedent(page.split(".EX\n")[1].split(".EE\n")[0]))
    output(prefix / "bin/bmsctl", "check", workdir / "bmsd.yaml")


def test_completion_offers_every_subcommand_and_their_arguments(prefix, usages):
    assert complete(prefix, "bmsctl --user ") == set(usages)
    for typed, offered in {
        "bmsctl cl": {"clear-faults"},
        "bmsctl balance ": {"on", "off", "auto"},
        "bmsctl balance on --d": {"--duration"},
        "bmsctl cells --string ": set(),
        "bmsctl check mp": {"mp2797.yaml"},
        "bmsctl replay --profile lf": {"lfp"},
        "bmsctl probe spi --afe max": {"max17852"},
        "bmsd --dbus s": {"system", "session"},
        "bmsd --config dem": {"demo.yaml"},
    }.items():
        assert complete(prefix, typed) == offered, typed


@pytest.mark.parametrize("unit", ["bmsd.service", "bmsd-web.service"])
def test_systemd_scores_the_unit_at_most_2_5(prefix, unit):
    report = output("systemd-analyze", "security", "--offline=true", prefix / "lib/systemd/system" / unit)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5
