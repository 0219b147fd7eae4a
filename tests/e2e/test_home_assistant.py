"""Discovery against Home Assistant's documented rules, with its templates rendered on real payloads."""

import json
import re

import jinja2

from harness import chain, module, pack, string

DEVICE = "homeassistant/device/bmsd_test/config"
UNITS = {
    "battery": {"%"}, "voltage": {"V", "mV"}, "current": {"A"}, "power": {"W", "kW"}, "temperature": {"°C"},
    "energy": {"Wh", "kWh"}, "energy_storage": {"Wh", "kWh"}, "duration": {"s", "min", "h"},
}
TEMPLATES = jinja2.Environment(undefined=jinja2.StrictUndefined)


def configuration(broker, n_strings=1, mqtt=None, name="test", **keys):
    strings = [string(chain(bus={"type": "i2c", "device": f"/dev/i2c-{n}"}, modules=[module()]), name=f"S-{n}")
               for n in range(1, n_strings + 1)]
    return pack(*strings, name=name, stale_after_ms=1500, mqtt=broker.config(**(mqtt or {})),
                home_assistant={"enabled": True, **keys})


def discovered(messages):
    """What Home Assistant would have by now, by device. Only an empty payload or a bare platform removes anything."""
    devices = {}
    for topic, payload, *_ in messages.messages():
        if not re.fullmatch(r"homeassistant/device/[a-zA-Z0-9_-]+/config", topic):
            continue
        if not payload:
            devices.pop(topic, None)
            continue
        entities = devices.setdefault(topic, {})
        for key, entity in json.loads(payload)["components"].items():
            if entity.keys() == {"platform"}:
                entities.pop(key, None)
            else:
                entities[key] = entity
    return devices


def render(messages, topic, template):
    payload = messages.messages(topic)[-1].payload
    return TEMPLATES.from_string(template).render(value_json=json.loads(payload)) if template else payload


def available(messages, entity):
    assert entity["availability_mode"] == "all"
    return all(render(messages, source["topic"], source.get("value_template")) == "online"
               for source in entity["availability"])


def shown(messages, entity):
    if not available(messages, entity):
        return "unavailable"
    return render(messages, entity["state_topic"], entity["value_template"])


def check_entity(entity, value):
    platform, device_class = entity["platform"], entity.get("device_class")
    assert "object_id" not in entity and "availability_topic" not in entity
    assert re.fullmatch(rf"{platform}\.[a-z0-9]+(_[a-z0-9]+)*", entity["default_entity_id"])
    assert entity["expire_after"] >= 1 and 0 < len(value) <= 255
    if platform == "binary_sensor":
        assert value in ("ON", "OFF")
    elif device_class == "enum":
        assert value in entity["options"] and not {"unit_of_measurement", "state_class"} & entity.keys()
    elif device_class:
        assert entity["unit_of_measurement"] in UNITS[device_class]
        assert entity["state_class"] == ("total_increasing" if device_class == "energy" else "measurement")
    if device_class == "voltage":
        assert entity["suggested_display_precision"] == 3
    if "state_class" in entity:
        assert value == "None" or re.fullmatch(r"-?\d+(\.\d+)?(e-\d+)?", value)


def test_entities_follow_the_rules_the_data_and_the_daemon(start_daemon, broker):
    messages = broker.subscribe()
    daemon = start_daemon(configuration(broker, 2, cell_entities=True))
    messages.wait_for_object("bmsd/test/state", lambda state: state["state"] == "connected" and state["valid"])
    messages.wait_for_object("bmsd/test/strings/S-2/cells", lambda cells: cells["valid"])
    devices = discovered(messages)
    assert len(devices) == 3

    entities = [entity for device in devices.values() for entity in device.values()]
    for key in ("unique_id", "default_entity_id"):
        assert len({entity[key] for entity in entities}) == len(entities)
    for entity in entities:
        check_entity(entity, shown(messages, entity))
    for topic, device in devices.items():
        document = messages.objects(topic)[-1]
        assert document["origin"]["name"] and document["device"]["identifiers"]
        assert "simulated" in document["device"]["name"]
        if topic != DEVICE:
            assert document["device"]["via_device"] == messages.objects(DEVICE)[-1]["device"]["identifiers"][0]
            assert {(entity["enabled_by_default"], entity["entity_category"]) for entity in device.values()} == \
                {(False, "diagnostic")}

    own = devices[DEVICE]
    assert (shown(messages, own["problem"]), shown(messages, own["state"])) == ("OFF", "connected")
    daemon.sim("string S-2 link silent")
    messages.wait_for(lambda: shown(messages, own["voltage_v"]) == "unavailable")
    messages.wait_for(lambda: shown(messages, own["problem"]) == "ON" and "S-2" in shown(messages, own["fault"]))
    assert shown(messages, own["string_S-2_current_a"]) == "unavailable"
    assert shown(messages, own["string_S-1_state"]) == "connected"

    daemon.kill()
    messages.wait_for(lambda: not any(available(messages, entity) for entity in entities))


def test_the_birth_message_is_answered_and_two_packs_do_not_clash(start_daemon, broker):
    messages = broker.subscribe()
    start_daemon(configuration(broker))
    start_daemon(configuration(broker, name="shed"), bus=None)
    first, second = messages.wait_for(lambda: len(discovered(messages)) == 2 and discovered(messages)).values()
    assert not {entity["unique_id"] for entity in first.values()} & {entity["unique_id"] for entity in second.values()}
    assert len(first) < 80 and "button" not in {entity["platform"] for entity in first.values()}

    broker.publish("homeassistant/status", "online")
    messages.wait_for(lambda: len(messages.messages(DEVICE)) == 2)
    assert messages.messages(DEVICE)[0] == messages.messages(DEVICE)[1]


def test_what_is_gone_is_removed_after_a_reload_and_after_a_restart(start_daemon, broker):
    messages = broker.subscribe()
    daemon = start_daemon(configuration(broker, 2, {"allow_commands": True}, cell_entities=True))
    messages.wait_for(lambda: len(discovered(messages)) == 3)
    daemon.wait_for_state("connected")
    button = discovered(messages)[DEVICE]["disconnect"]
    broker.publish(button["command_topic"], button["payload_press"])
    daemon.wait_for_state("disconnected")

    daemon.rewrite_config(configuration(broker, 2, {"allow_commands": True}))
    daemon.bmsctl("reload")
    messages.wait_for(lambda: list(discovered(messages)) == [DEVICE])

    daemon.stop()
    daemon.rewrite_config(configuration(broker, 1, cell_entities=True))
    daemon.start()
    messages.wait_for(lambda: not {"disconnect", "string_S-2_state"} & discovered(messages)[DEVICE].keys())
    messages.wait_for(lambda: messages.objects(DEVICE)[-1]["components"] == discovered(messages)[DEVICE])

    daemon.rewrite_config(configuration(broker, 1, {"topic_prefix": "moved"}))
    daemon.bmsctl("reload")
    messages.wait_for(lambda: list(discovered(messages)) == ["homeassistant/device/moved_test/config"])

    daemon.stop()
    daemon.rewrite_config(configuration(broker, 1, {"topic_prefix": "moved"}, enabled=False))
    daemon.start()
    messages.wait_for(lambda: not discovered(messages))
    messages.wait_for_text("moved/test/discovery", "")
