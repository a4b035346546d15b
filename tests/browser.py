"""Headless Chromium, driven through a pipe by its DevTools protocol. It can reach no host."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest

FLAGS = (
    "--headless",
    "--remote-debugging-pipe",
    "--window-size=1300,1000",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    *["--no-sandbox"] * (os.geteuid() == 0),  # as root it does not start otherwise
)
NO_BUS = {"DBUS_SYSTEM_BUS_ADDRESS": "disabled:", "DBUS_SESSION_BUS_ADDRESS": "disabled:"}


class Page:
    def __init__(self, process):
        self._process, self._calls, self._unread, self._session = process, 0, b"", {}
        self._events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def _next(self):
        while b"\0" not in self._unread:
            more = self._process.stdout.read1()
            assert more, "the browser has ended"
            self._unread += more
        text, self._unread = self._unread.split(b"\0", 1)
        self._events.append(json.loads(text))
        return self._events[-1]

    def call(self, method, **params):
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._next()).get("id") != self._calls:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def events(self, method):
        """Since the last page was opened."""
        return [event["params"] for event in self._events if event.get("method") == method]

    def open(self, path):
        self._events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.events("Page.loadEventFired"):
            self._next()

    def value(self, script):
        found = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def problems(self):
        """Exceptions, what the browser refused or warned of, and requests beside the page's."""
        urls = [event["request"]["url"] for event in self.events("Network.requestWillBeSent")]
        return [
            *self.events("Runtime.exceptionThrown"),
            *(one for one in self.events("Log.entryAdded") if one["entry"]["level"] == "error"),
            *(url for url in urls[1:] if not url.startswith(("data:", "blob:"))),
        ]


@contextmanager
def chromium(folder):
    program = shutil.which("chromium-headless-shell") or shutil.which("chromium")
    if program is None:
        pytest.skip("needs Chromium, which scripts/setup --dev installs on Debian")
    # It takes commands on descriptor 3, and answers on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null', "sh"]
    with subprocess.Popen(
        [*shell, program, *FLAGS, f"--user-data-dir={folder}"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | NO_BUS,
        start_new_session=True,
    ) as process:
        try:
            yield Page(process)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
