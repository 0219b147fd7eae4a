"""
200 simulated daemons on one broker, which is restarted while they make events.

They are counted at a subscriber whose session the broker keeps. A daemon numbers its events from 1, and its last says
that it has stopped, so any that is missing shows.
"""

import json
import signal
import time
from collections import defaultdict

from harness import Subscriber, pack, wait_for
from stage import Stage, print_table

DAEMONS = 200
ROUNDS = 4
ROUND_S = 1
PATIENCE_S = 120


def subscribe(stage, broker):
    subscriber = Subscriber(["mosquitto_sub", *broker.client_arguments, "--id", "counter", "--disable-clean-session",
                             "--qos", 1, "--topic", "bmsd/+/event", "-F", "message %r %q %x %t"],
                            stage.folder() / "log")
    stage.callback(subscriber.launch().kill)
    broker.wait_for_log("Sending SUBACK to counter")
    return subscriber


def make_events(daemons, halfway=lambda: None):
    """Each reload is an event."""
    for number in range(ROUNDS):
        for index, daemon in enumerate(daemons):
            daemon.signal(signal.SIGHUP)
            if (number, index) == (ROUNDS // 2, len(daemons) // 2):
                halfway()
        time.sleep(ROUND_S)


def received(subscriber):
    events = defaultdict(list)
    for message in subscriber.messages():
        events[message.topic].append(json.loads(message.payload))
    return events


def wait_for_each(subscriber, daemons, condition, what):
    def each_has_it():
        time.sleep(ROUND_S)
        return sum(map(condition, received(subscriber).values())) == len(daemons)
    wait_for(each_has_it, what, PATIENCE_S)


def has(kind, count=1):
    return lambda events: len({event["seq"] for event in events if event["type"] == kind}) >= count


def measure(share):
    with Stage() as stage:
        broker = stage.broker(persistent=True)
        subscriber = subscribe(stage, broker)
        daemons = [stage.daemon(pack(name=f"pack{number}", scan_period_ms=1000, mqtt={"url": broker.url}))
                   for number in range(round(DAEMONS * share))]
        wait_for_each(subscriber, daemons, has("start"), "every daemon to start")

        make_events(daemons, halfway=broker.stop)
        make_events(daemons, halfway=broker.start)
        wait_for(lambda: all(daemon.log.count("MQTT: connected") > 1 for daemon in daemons), "reconnections",
                 PATIENCE_S)
        time.sleep(2 * ROUND_S)
        for daemon in daemons:
            daemon.signal(signal.SIGTERM)
        wait_for_each(subscriber, daemons, has("stop"), "every daemon's last event")
        numbers = [[event["seq"] for event in events] for events in received(subscriber).values()]

    made, distinct = sum(map(max, numbers)), sum(len(set(each)) for each in numbers)
    in_order = all(list(dict.fromkeys(each)) == sorted(set(each)) for each in numbers)
    print_table(["Daemons", "Events", "Lost", "Delivered twice", "In order"],
                [[len(daemons), f"{made:,}", made - distinct, sum(map(len, numbers)) - distinct,
                  "yes" if in_order else "no"]])
