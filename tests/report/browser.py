"""Headless Chromium, driven by its DevTools protocol over a pair of pipes."""

import json
import os
import select
import subprocess
from contextlib import contextmanager

_FLAGS = (
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--no-first-run",
    # The browser's own errands stay off the network, and no name resolves.
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-extensions",
    "--host-resolver-rules=MAP * ~NOTFOUND",
)
_PATIENCE = 120  # seconds


class Tab:
    def __init__(self, commands, replies):
        self._commands = commands
        self._replies = replies
        self._unread = b""
        self._sent = 0
        self._session = {}
        self.events = []
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self._call(f"{domain}.enable")

    def _receive(self):
        while b"\0" not in self._unread:
            ready = select.select([self._replies], [], [], _PATIENCE)[0]
            chunk = os.read(self._replies, 1 << 20) if ready else b""
            assert chunk, "Chromium stopped answering"
            self._unread += chunk
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def _call(self, method, **params):
        self._sent += 1
        os.write(
            self._commands,
            json.dumps(
                {"id": self._sent, "method": method, "params": params, **self._session}
            ).encode()
            + b"\0",
        )
        message = self._receive()
        while message.get("id") != self._sent:
            message = self._receive()
        assert "error" not in message, message
        return message["result"]

    def open(self, path, width=1140):
        self._call(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=900,
            deviceScaleFactor=1,
            mobile=False,
        )
        self.events.clear()
        self._call("Page.navigate", url=path.as_uri())
        while not self.heard("Page.loadEventFired"):
            self._receive()

    def heard(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    @property
    def requests(self):
        """Every address that the page asked for, but for data that it carries."""
        urls = [event["request"]["url"] for event in self.heard("Network.requestWillBeSent")]
        return [url for url in urls if not url.startswith("data:")]

    @property
    def complaints(self):
        """Among them, whatever the page's own policy refused."""
        return [event["entry"]["text"] for event in self.heard("Log.entryAdded")]

    def value(self, expression):
        return self._call("Runtime.evaluate", expression=expression, returnByValue=True)["result"][
            "value"
        ]


@contextmanager
def chromium(program, profile):
    """Chromium reads commands on descriptor 3 and answers on 4. It has no sandbox for the root user."""
    flags = [*_FLAGS, f"--user-data-dir={profile}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Tab(process.stdin.fileno(), process.stdout.fileno())
        finally:
            process.stdin.close()  # on which it quits
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
