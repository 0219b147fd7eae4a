"""The files of conf/integrations, against the real daemon, broker and promtool."""

import json
import re
import shutil
from pathlib import Path

import yaml

from harness import SOURCE_ROOT, pack, run

INTEGRATIONS = SOURCE_ROOT / "conf" / "integrations"
PASSWORD = "for the test"


def test_the_dashboard_uses_only_entities_that_are_announced(start_daemon, broker):
    messages = broker.subscribe()
    start_daemon(pack(name="garage", mqtt=broker.config(allow_commands=True), home_assistant={"enabled": True}))
    device = messages.wait_for_object("homeassistant/device/bmsd_garage/config")

    dashboard = yaml.safe_load((INTEGRATIONS / "home-assistant-dashboard.yaml").read_text())
    used = set(re.findall(r"\b(?:binary_sensor|sensor|button)\.\w+", json.dumps(dashboard)))
    assert len(used) > 20
    assert used <= {entity["default_entity_id"] for entity in device["components"].values()}


def test_the_node_red_flow_is_wired_to_nodes_and_topics_that_exist(start_daemon, broker):
    nodes = json.loads((INTEGRATIONS / "node-red-flow.json").read_text())
    wired = {target for node in nodes for output in node.get("wires", []) for target in output}
    assert wired and wired <= {node["id"] for node in nodes}

    listeners = [broker.subscribe(node["topic"]) for node in nodes if node["type"] == "mqtt in"]
    start_daemon(pack(name="demo", mqtt=broker.config(allow_commands=True))).wait_for_state("connected")
    listeners[0].wait_for(listeners[0].messages)
    topic, = (node["topic"] for node in nodes if node["type"] == "mqtt out")
    for node in nodes:
        if node["type"] == "inject":
            broker.publish(topic, node["payload"])
    listeners[-1].wait_for(lambda: [answer["ok"] for answer in listeners[-1].objects(None)] == [True] * 3)
    for listener in listeners:
        listener.wait_for(listener.messages)


def test_the_acl_keeps_each_pack_to_its_topics(start_daemon, start_broker, workdir):
    acl = shutil.copy(INTEGRATIONS / "mosquitto.acl", workdir)
    broker = start_broker(login=("homeassistant", PASSWORD), more_settings=[f"acl_file {acl}"], start=False)
    for user in ("garage", "shed", "viewer"):
        run("mosquitto_passwd", "-b", broker.directory / "passwords", user, PASSWORD)
    (workdir / "password").write_text(PASSWORD)
    messages = broker.start().subscribe()

    def login(user):
        return ["-h", "127.0.0.1", "-p", broker.port, "-u", user, "-P", PASSWORD]

    def config(**home_assistant):
        mqtt = broker.config(username="shed", password_file=str(workdir / "password"), allow_commands=True)
        return pack(name="shed", mqtt=mqtt, home_assistant={"enabled": True, **home_assistant})

    daemon = start_daemon(config(cell_entities=True))
    module_topic = "homeassistant/device/bmsd_shed_main_module_1/config"
    for topic in ("bmsd/shed/state", "homeassistant/device/bmsd_shed/config", module_topic):
        messages.wait_for_object(topic)
    broker.publish("bmsd/shed/command", "disconnect")
    messages.wait_for_object("bmsd/shed/command/result", lambda answer: answer["ok"])
    # Removing a device needs the right to read back what was announced.
    daemon.rewrite_config(config())
    daemon.bmsctl("reload")
    messages.wait_for_text(module_topic, "")
    assert "Denied" not in broker.log

    for user, topic, is_allowed in [
        ("garage", "bmsd/garage/availability", True), ("garage", "homeassistant/device/bmsd_garage/config", True),
        ("garage", "bmsd/shed/state", False), ("garage", "bmsd/shed/command", False),
        ("garage", "homeassistant/device/bmsd_shed/config", False), ("garage", "homeassistant/status", False),
        ("viewer", "bmsd/shed/command", False), ("homeassistant", "bmsd/shed/state", False),
    ]:
        done = run("mosquitto_pub", *login(user), "-V", 5, "-q", 1, "-r", "-t", topic, "-m", "x", check=False)
        assert ("Not authorized" not in done.stderr) == is_allowed, (user, topic)

    # Retained messages come in the order of the subscriptions, so the shed's would be first.
    def first_topic_seen_by(user):
        return run("mosquitto_sub", *login(user), "-t", "bmsd/shed/availability", "-t", "bmsd/garage/availability",
                   "-C", 1, "-F", "%t").stdout.strip()
    assert first_topic_seen_by("viewer") == "bmsd/shed/availability"
    assert first_topic_seen_by("garage") == "bmsd/garage/availability"


def test_promtool_accepts_the_examples_and_the_alerts_fire_when_they_should():
    assert "9 rules found" in run("promtool", "check", "config", INTEGRATIONS / "prometheus.yaml").stdout
    run("promtool", "test", "rules", Path(__file__).with_name("prometheus_alert_cases.yaml"))


def test_the_alerts_use_only_metrics_that_are_served(start_daemon, start_web):
    daemon = start_daemon()
    web = start_web()
    daemon.sim("cell 3 voltage 3.7")
    rules = yaml.safe_load((INTEGRATIONS / "prometheus-alerts.yaml").read_text())["groups"][0]["rules"]
    used = {name for rule in rules for name in re.findall(r"bmsd_\w+", rule["expr"])}

    # Health is absent until a full cycle has taught it, so its name is checked by its sibling's.
    assert "soh_pct" in daemon.status()["strings"][0]
    used = {name.replace("_soh_", "_soc_") for name in used}
    web.wait_for(lambda: used <= set(re.findall(r"^bmsd_\w+", web.request("/metrics").text, re.MULTILINE)))
