"""Headless Chromium, driven through its DevTools pipe, and bmsctl web for it to look at."""

import http.client
import itertools
import json
import os
import re
import select
import shutil
import subprocess

from .process import BUILD_DIR, DEADLINE_S, Process, environment, find_program, wait_for

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
         "--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--no-proxy-server",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--remote-debugging-pipe", "--hide-scrollbars"]


class WebServer(Process):
    """After the first start, the port stays the same."""

    def __init__(self, directory, bus):
        scope = ["--user"] if bus.kind == "session" else []
        super().__init__([BUILD_DIR / "src" / "bmsctl", *scope, "web", "--listen", "127.0.0.1:0"],
                         directory / "web.log", bus.client_env)

    def start(self):
        found = self.launch().wait_for(lambda: re.search(r"http://(127\.0\.0\.1:(\d+))/\n", self.log), "its address")
        self.url, self.command[-1], self.port = found[0].strip(), found[1], int(found[2])
        return self

    def connect(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=DEADLINE_S)

    def request(self, path, method="GET", **options):
        """The response, with its body in `text`."""
        connection = self.connect()
        try:
            connection.request(method, path, **options)
            response = connection.getresponse()
            response.text = response.read().decode()
            return response
        finally:
            connection.close()

    def json(self, path):
        return json.loads(self.request(path).text)


class Browser:
    """One tab. `problems` collects uncaught exceptions and what the Content-Security-Policy has blocked."""

    def __init__(self, directory):
        self.directory = directory
        self.problems = []
        self._numbers = itertools.count(1)
        self._received = b""
        self._session = {}
        # Chromium wants the pipes as descriptors 3 and 4, and refuses to use its sandbox as root.
        self._popen = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >"$HOME/chromium.log" 2>&1', "sh", find_program("chromium"),
             *FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else []), f"--user-data-dir={directory}/profile"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=environment({"HOME": directory}))

    def start(self):
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Runtime.enable")
        self.call("Log.enable")
        return self

    def close(self):
        self._popen.stdin.close()
        try:
            self._popen.wait(DEADLINE_S)
        finally:
            self._popen.kill()
            self._popen.stdout.close()
            shutil.rmtree(self.directory, ignore_errors=True)

    def _receive(self):
        while b"\0" not in self._received:
            ready = select.select([self._popen.stdout], [], [], 2 * DEADLINE_S)[0]
            chunk = self._popen.stdout.read(1 << 16) if ready else b""
            if not chunk:
                raise RuntimeError(f"Chromium does not answer:\n{(self.directory / 'chromium.log').read_text()}")
            self._received += chunk
        message, self._received = self._received.split(b"\0", 1)
        return json.loads(message)

    def call(self, method, **parameters):
        number = next(self._numbers)
        request = {"id": number, "method": method, "params": parameters, **self._session}
        self._popen.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._receive()).get("id") != number:
            entry = message.get("params", {}).get("entry", {})
            if message.get("method") == "Runtime.exceptionThrown" or entry.get("source") == "security":
                self.problems.append(message["params"])
        assert "result" in message, message
        return message["result"]

    def resize(self, width, height):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)

    def open(self, url):
        self.call("Page.navigate", url=url)

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        """The text of each matching element, with plain spaces."""
        found = self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map((e) => e.textContent)")
        return [text.replace("\xa0", " ") for text in found]

    def wait_for_text(self, selector, pattern):
        def matches():
            texts = self.texts(selector)
            assert any(re.search(pattern, text) for text in texts), (texts, self.problems)
            return True
        wait_for(matches, f"{pattern!r} in {selector}")

    def click(self, selector):
        self.evaluate(f"document.querySelector({json.dumps(selector)}).click()")
