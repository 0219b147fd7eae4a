"""A simulated daemon with the name of a real pack gives way to the real daemon, on MQTT and on D-Bus."""

import json

import pytest

from harness import pack, wait_for

AVAILABILITY, STATE, COMMAND, RESULT = (
    f"bmsd/test/{leaf}" for leaf in ("availability", "state", "command", "command/result"))
GAVE_WAY = "MQTT: a real daemon"


@pytest.fixture
def config(broker):
    return pack(mqtt=broker.config(allow_commands=True), home_assistant={})


def retained(broker):
    late = broker.subscribe()
    broker.publish("end", "of what is retained")
    late.wait_for_text("end", "of what is retained")
    return {message.topic: message.payload for message in late.messages() if message.retained}


def start_real(start_rig, start_daemon, config, messages):
    real = start_daemon(rig=start_rig(config))
    messages.wait_for_object(STATE, lambda state: not state["simulated"] and state["state"] == "connected")
    return real


@pytest.mark.parametrize("first", ["real", "simulated"])
def test_the_real_daemon_keeps_its_connection_commands_and_topics(start_rig, start_daemon, broker, config, first):
    messages = broker.subscribe()
    twin = start_daemon(config, bus=None, start=False)
    if first == "simulated":
        twin.start()
        messages.wait_for_object(STATE, lambda state: state["simulated"])
    real = start_real(start_rig, start_daemon, config, messages)
    if first == "real":
        twin.start()
    wait_for(lambda: GAVE_WAY in twin.log or "MQTT: not connected" in real.log)

    broker.publish(COMMAND, "disconnect")
    real.wait_for_state("disconnected")
    messages.wait_for_object(RESULT)
    twin.kill()
    kept = retained(broker)
    assert kept.pop(AVAILABILITY) == "online" and len(kept) >= 2
    assert not any("(simulated)" in payload or json.loads(payload).get("simulated") for payload in kept.values())
    assert "offline" not in [message.payload for message in messages.messages(AVAILABILITY)]
    assert [result["simulated"] for result in messages.objects(RESULT)] == [False]
    assert "disconnect from mqtt" not in twin.log and "MQTT: not connected" not in real.log
    assert first == "simulated" or not any(state["simulated"] for state in messages.objects(STATE))


def test_a_real_daemon_that_is_down_is_not_stood_in_for(start_rig, start_daemon, broker, config):
    messages = broker.subscribe()
    start_real(start_rig, start_daemon, config, messages).stop()
    before = retained(broker)
    twin = start_daemon(config)
    twin.wait_for_log(GAVE_WAY)
    assert retained(broker) == before and before[AVAILABILITY] == "offline"

    for topic in ("bmsd/test/owner", "bmsd/test/discovery"):
        broker.publish(topic, "", retain=True)
    twin.bmsctl("reload")
    messages.wait_for_object(STATE, lambda state: state["simulated"])


def test_the_last_will_of_a_simulation_that_hung_is_undone(start_rig, start_daemon, broker, config):
    messages = broker.subscribe()
    twin = start_daemon(config, bus=None)
    messages.wait_for_object(STATE)
    twin.freeze()
    start_real(start_rig, start_daemon, config, messages)
    twin.kill()
    wait_for(lambda: [message.payload for message in messages.messages(AVAILABILITY)][-2:] == ["offline", "online"])


def test_a_real_daemon_that_leaves_no_mark_is_known_by_its_state(start_daemon, broker):
    broker.publish(AVAILABILITY, "online", retain=True)
    messages = broker.subscribe()
    twin = start_daemon(pack(mqtt=broker.config(period_ms=10000)))
    wait_for(lambda: broker.publish(STATE, '{"simulated":false}') or GAVE_WAY in twin.log, "it to give way")
    assert len(messages.messages(AVAILABILITY)) == 1
    assert not any(state["simulated"] for state in messages.objects(STATE))


@pytest.mark.parametrize("first", ["real", "simulated"])
def test_the_name_on_dbus_is_the_real_daemons_also_while_it_restarts(start_rig, start_daemon, session_bus, first):
    twin, real = start_daemon(start=False), start_daemon(rig=start_rig(), start=False)
    for daemon in (real, twin) if first == "real" else (twin, real):
        daemon.start().wait_for_log("D-Bus: ")
    assert not real.status()["simulated"]
    real.stop()
    assert not session_bus.has_daemon()
    twin.wait_for_log("the simulation leaves the bus")
