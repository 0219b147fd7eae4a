"""A private mosquitto on loopback, and mosquitto_sub and mosquitto_pub as its clients."""

import getpass
import itertools
import json
import socket
from collections import namedtuple

from .process import Process, find_program, run

HOST = "127.0.0.1"

Message = namedtuple("Message", "topic payload retained qos")


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


class Broker(Process):
    """
    `tls_name` turns TLS on, with a certificate for that name, such as "DNS:localhost"; clients trust `ca_file`.
    `login` is a (user, password) that every client must give. The port stays the same over restarts.
    """

    def __init__(self, directory, tls_name=None, login=None, more_settings=()):
        self.directory = directory
        self.port = free_port()
        self.url = f"ssl://localhost:{self.port}" if tls_name else f"tcp://{HOST}:{self.port}"
        self.ca_file = directory / "certificate.pem" if tls_name else None
        self.client_arguments = ["-h", HOST, "-p", self.port]
        self._subscribers = []
        self._numbers = itertools.count(1)

        settings = [f"user {getpass.getuser()}", "log_type all", f"listener {self.port} {HOST}",
                    f"allow_anonymous {'false' if login else 'true'}"]
        settings += self._make_certificate(tls_name) if tls_name else []
        settings += self._make_passwords(*login) if login else []
        settings += more_settings
        config = directory / "mosquitto.conf"
        config.write_text("\n".join(settings) + "\n")
        super().__init__([find_program("mosquitto"), "-c", config], directory / "mosquitto.log")

    def _make_certificate(self, name):
        key = self.directory / "key.pem"
        run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-days",
            2, "-subj", "/CN=test broker", "-addext", f"subjectAltName={name}", "-keyout", key, "-out", self.ca_file)
        # The test's own clients must get through even when the name is wrong on purpose.
        self.client_arguments += ["--cafile", self.ca_file, "--insecure"]
        return [f"certfile {self.ca_file}", f"keyfile {key}"]

    def _make_passwords(self, user, password):
        path = self.directory / "passwords"
        run("mosquitto_passwd", "-b", "-c", path, user, password)
        self.client_arguments += ["-u", user, "-P", password]
        return [f"password_file {path}"]

    def start(self):
        self.launch().wait_for(lambda: " running" in self.log, "mosquitto to listen")
        return self

    def restart(self):
        """Retained messages are lost. Subscribers reconnect by themselves."""
        self.stop()
        return self.start()

    def close(self):
        for subscriber in self._subscribers:
            subscriber.kill()
        self.stop()

    def config(self, **keys):
        """The `mqtt` section that leads a daemon here."""
        trust = {"ca_file": str(self.ca_file)} if self.ca_file else {}
        return {"url": self.url, "period_ms": 200, **trust, **keys}

    def subscribe(self, topic="#"):
        """A running mosquitto_sub, whose subscription the broker has confirmed."""
        name = f"subscriber-{next(self._numbers)}"
        subscriber = Subscriber(["mosquitto_sub", *self.client_arguments, "-i", name, "-q", 1, "-t", topic,
                                 "-F", "message %r %q %x %t"], self.directory / f"{name}.log").launch()
        self._subscribers.append(subscriber)
        subscriber.wait_for(lambda: f"Sending SUBACK to {name}\n" in self.log, "the subscription")
        return subscriber

    def publish(self, topic, payload, retain=False):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        run("mosquitto_pub", *self.client_arguments, "-q", 1, "-t", topic, "-m", text, *(["-r"] if retain else []))


class Subscriber(Process):
    def messages(self, topic=None):
        """All that has arrived, oldest first, with payloads as text."""
        rows = (row.split(" ", 4) for row in self.log.split("\n")[:-1] if row.startswith("message "))
        return [Message(name, bytes.fromhex(payload).decode(), retained == "1", int(qos))
                for _, retained, qos, payload, name in rows if topic in (None, name)]

    def objects(self, topic):
        return [json.loads(message.payload) for message in self.messages(topic)]

    def wait_for_object(self, topic, condition=lambda _: True):
        """Waits until the newest JSON payload on the topic meets the condition, and returns it."""
        def newest():
            payloads = self.objects(topic)
            assert payloads and condition(payloads[-1]), payloads[-1:]
            return payloads[-1:]
        return self.wait_for(newest, f"a matching message on {topic}")[0]

    def wait_for_text(self, topic, payload):
        self.wait_for(lambda: [message.payload for message in self.messages(topic)[-1:]] == [payload],
                      f"{payload!r} on {topic}")
