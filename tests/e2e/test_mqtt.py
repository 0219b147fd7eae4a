"""The MQTT topics as mosquitto_sub sees them, commands, and a broker that is absent, frozen or not to be trusted."""

import pytest

from harness import pack, run

AVAILABILITY, STATE, CELLS, EVENT, COMMAND, RESULT = (
    f"bmsd/test/{leaf}" for leaf in ("availability", "state", "strings/main/cells", "event", "command",
                                     "command/result"))
STATE_KEYS = {
    "name", "time", "simulated", "valid", "state", "voltage_v", "current_a", "power_w", "soc_pct", "soh_pct",
    "cell_min_v", "cell_max_v", "temperature_min_c", "temperature_max_c", "charge_voltage_limit_v",
    "charge_current_limit_a", "discharge_current_limit_a", "energy_in_wh", "energy_out_wh", "faults", "strings",
}


def wait_for_state(messages, name):
    return messages.wait_for_object(STATE, lambda state: state["state"] == name)


def test_the_topics_hold_the_pack_and_only_availability_is_retained(start_daemon, broker):
    messages = broker.subscribe()
    daemon = start_daemon(pack(mqtt=broker.config()))
    state = wait_for_state(messages, "connected")
    assert STATE_KEYS <= state.keys() == daemon.status().keys()
    assert (state["name"], state["valid"], state["strings"][0]["name"]) == ("test", True, "main")

    daemon.sim("cell 7 voltage 3.123")
    cells = messages.wait_for_object(CELLS, lambda cells: cells["voltages_v"][6] == pytest.approx(3.123, abs=0.003))
    assert (len(cells["voltages_v"]), len(cells["temperatures_c"]), cells["balancing"]) == (16, 1, [])
    assert all(payload["simulated"] for topic in (STATE, CELLS, EVENT) for payload in messages.objects(topic))
    assert {message.qos for message in messages.messages(EVENT)} == {1}

    late = broker.subscribe()
    late.wait_for_object(STATE)
    assert [message[:2] for message in late.messages() if message.retained] == [(AVAILABILITY, "online")]

    assert daemon.stop() == 0
    messages.wait_for_text(AVAILABILITY, "offline")
    assert messages.objects(EVENT)[-1]["type"] == "stop"
    daemon.start()
    messages.wait_for_text(AVAILABILITY, "online")
    daemon.kill()
    messages.wait_for_text(AVAILABILITY, "offline")


def test_a_trip_is_published_without_waiting_for_the_period(start_daemon, broker):
    messages = broker.subscribe()
    daemon = start_daemon(pack(mqtt=broker.config(period_ms=3600000)))
    messages.wait_for_text(AVAILABILITY, "online")
    daemon.sim("cell 3 voltage 3.8")
    state = messages.wait_for_object(STATE, lambda state: any(fault["level"] == "trip" for fault in state["faults"]))
    fault, = (fault for fault in state["faults"] if fault["code"] == "cell_overvoltage")
    assert (fault["string"], fault["module"], fault["cell"], fault["latched"]) == ("main", 1, 3, False)
    assert fault["value"] > fault["limit"]


def test_events_survive_an_absent_broker_a_restart_and_a_frozen_broker(start_daemon, start_broker):
    broker = start_broker(start=False)
    daemon = start_daemon(pack(mqtt=broker.config()))
    daemon.wait_for_log("MQTT: not connected")
    for _ in range(40):
        daemon.bmsctl("clear-faults")
    assert daemon.stop() == 0

    messages = broker.start().subscribe()
    daemon.start()
    wait_for_state(messages, "connected")
    with broker.frozen():
        daemon.sim("cell 3 voltage 3.8")
        daemon.wait_for_fault("cell_overvoltage", "trip")
        assert daemon.stop() == 0

    daemon.start().wait_for_status(lambda status: status["state"] != "starting")
    logged = daemon.json("events", "--count", 1000)["events"]
    messages.wait_for_object(EVENT, lambda event: event["seq"] >= logged[-1]["seq"])
    received = messages.objects(EVENT)
    first_copies = list({event["seq"]: event for event in received}.values())
    assert first_copies[:len(logged)] == logged
    assert sum(event["code"] == "clear_faults" for event in received) == 40, "confirmed events were sent again"


def test_the_daemon_comes_back_to_a_restarted_broker(start_daemon, broker):
    daemon = start_daemon(pack(mqtt=broker.config(allow_commands=True)))
    daemon.wait_for_log("MQTT: connected")
    messages = broker.restart().subscribe()
    messages.wait_for_text(AVAILABILITY, "online")
    wait_for_state(messages, "connected")
    broker.publish(COMMAND, "disconnect")
    wait_for_state(messages, "disconnected")


def test_a_reload_turns_mqtt_on_moves_it_and_turns_it_off(start_daemon, start_broker):
    first, second = start_broker(), start_broker()
    old, new = first.subscribe(), second.subscribe()
    daemon = start_daemon()

    def reload(mqtt):
        daemon.rewrite_config(pack(mqtt=mqtt))
        daemon.bmsctl("reload")

    reload(first.config())
    wait_for_state(old, "connected")
    reload(second.config(topic_prefix="site/a"))
    old.wait_for_text(AVAILABILITY, "offline")
    assert new.wait_for_object("site/a/test/state")["state"] == "connected"
    reload(None)
    new.wait_for_text("site/a/test/availability", "offline")


def test_commands_are_off_unless_allowed(start_daemon, broker):
    messages = broker.subscribe()
    daemon = start_daemon(pack(mqtt=broker.config()))
    wait_for_state(messages, "connected")
    broker.publish(COMMAND, "disconnect")
    seen = len(messages.messages(STATE))
    messages.wait_for(lambda: len(messages.messages(STATE)) > seen + 2)
    assert not messages.messages(RESULT)
    assert not [event for event in daemon.json("events")["events"] if event["type"] == "command"]


def test_commands_are_checked_answered_and_logged_but_never_obeyed_if_retained(start_daemon, broker):
    broker.publish(COMMAND, {"command": "disconnect", "id": "left over"}, retain=True)
    messages = broker.subscribe()
    daemon = start_daemon(pack(mqtt=broker.config(allow_commands=True)))
    assert "retained" in messages.wait_for_object(RESULT)["message"]

    def command(payload, **options):
        seen = len(messages.messages(RESULT))
        broker.publish(COMMAND, payload, **options)
        return messages.wait_for(lambda: messages.objects(RESULT)[seen:])[0]

    for payload, options, cause in (
        ("disconnect", {"retain": True}, "retained"),
        ("explode", {}, "is not connect"),
        ("disconnect" + " " * 100000, {}, "at most 512 bytes"),
        ({"command": "disconnect", "string": "other"}, {}, 'no string "other"'),
    ):
        result = command(payload, **options)
        assert not result["ok"] and cause in result["message"]
    daemon.wait_for_state("connected")

    result = command({"command": "disconnect", "string": "main", "id": 7})
    assert (result["ok"], result["id"], result["command"], result["simulated"]) == (True, 7, "disconnect", True)
    wait_for_state(messages, "disconnected")
    assert "disconnect on string main from mqtt succeeded" in daemon.log

    run("mosquitto_pub", *broker.client_arguments, "-t", COMMAND, "-l", input="clear_faults\n" * 200)
    messages.wait_for(lambda: any("too many commands" in result["message"] for result in messages.objects(RESULT)))
    assert daemon.log.count("clear_faults from mqtt") < 100


def test_a_topic_that_the_broker_denies_stops_no_other(start_daemon, start_broker):
    broker = start_broker(start=False)
    rules = broker.directory / "rules"
    rules.write_text("topic readwrite bmsd/#\n")
    with (broker.directory / "mosquitto.conf").open("a") as settings:
        settings.write(f"acl_file {rules}\n")
    messages = broker.start().subscribe("bmsd/#")
    daemon = start_daemon(pack(mqtt=broker.config(allow_commands=True), home_assistant={"enabled": True}))
    daemon.wait_for_log("refuses to take homeassistant/device/bmsd_test/config")
    wait_for_state(messages, "connected")
    assert "not connected" not in daemon.log


@pytest.mark.parametrize("allow_commands", [False, True])
def test_tls_needs_a_trusted_certificate_for_the_right_host(start_daemon, start_broker, allow_commands):
    wrong, right = start_broker(tls_name="DNS:elsewhere.invalid"), start_broker(tls_name="DNS:localhost")
    daemon = start_daemon(pack(mqtt=wrong.config(allow_commands=allow_commands)))
    daemon.wait_for_log(f"not connected to {wrong.url}")

    daemon.rewrite_config(pack(mqtt=right.config(allow_commands=allow_commands, ca_file=str(wrong.ca_file))))
    daemon.bmsctl("reload")
    daemon.wait_for_log(f"not connected to {right.url}")
    assert "bmsd-test" not in wrong.log + right.log

    messages = right.subscribe()
    daemon.rewrite_config(pack(mqtt=right.config(allow_commands=allow_commands)))
    daemon.bmsctl("reload")
    messages.wait_for_object(STATE)


@pytest.mark.parametrize("key", ["password_file", "password_credential"])
def test_the_password_is_read_for_each_attempt_and_never_logged(start_daemon, start_broker, workdir, key):
    broker = start_broker(login=("pack", "right secret"))
    messages = broker.subscribe()
    secret = workdir / "mqtt-password"
    secret.write_text("wrong secret\n")
    source = {key: str(secret) if key == "password_file" else secret.name}
    daemon = start_daemon(pack(mqtt=broker.config(username="pack", **source)), env={"CREDENTIALS_DIRECTORY": workdir})
    daemon.wait_for_log("check the user name and password")

    secret.write_bytes(b"right secret\r\n")
    messages.wait_for_object(STATE)
    assert "secret" not in daemon.log
