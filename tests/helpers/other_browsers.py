"""Drive Firefox and WebKitGTK as Debian packages them, which Playwright cannot.

    with open_firefox() as browser:
        browser.open_url("file:///.../index.html")
        browser.evaluate("async () => document.title")

Both start with an empty profile, and with a proxy on loopback that refuses whatever is not loopback
or a file.
"""

import base64
import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

TIMEOUT_SECONDS = 120
REQUIRED_PROGRAMS = {
    "firefox": [("firefox-esr", "firefox")],
    "webkit": [("WebKitWebDriver",), ("Xvfb",)],
}
_AWAIT_SCRIPT = (
    "const done = arguments[0]; Promise.resolve().then(%s).then(done, e => done({threw: `${e}`}))"
)


def find_programs(browser):
    """Return the path of each program that `browser` needs, or None where it is missing."""
    return [
        next(filter(None, map(shutil.which, names)), None) for names in REQUIRED_PROGRAMS[browser]
    ]


class Browser:
    """`send_command(command, **arguments)` takes WebDriver's commands, by Marionette's names."""

    def __init__(self, send_command):
        self.send_command = send_command
        send_command("SetTimeouts", script=1000 * TIMEOUT_SECONDS, pageLoad=1000 * TIMEOUT_SECONDS)

    def open_url(self, url):
        self.send_command("Navigate", url=url)

    def evaluate(self, function):
        """Return the result of a JavaScript function, which may be async."""
        result = self.send_command("ExecuteAsyncScript", script=_AWAIT_SCRIPT % function, args=[])
        assert not (isinstance(result, dict) and "threw" in result), result
        return result

    def take_screenshot(self):
        return base64.b64decode(self.send_command("TakeScreenshot", full=False))


@contextmanager
def open_firefox(width=1280, height=900):
    with ExitStack() as stack:
        home = Path(stack.enter_context(_create_home_directory()))
        proxy_port = stack.enter_context(_reserve_port())
        settings = {
            "marionette.port": 0,
            "network.proxy.type": 1,
            "network.proxy.failover_direct": False,
            "network.proxy.allow_bypass": False,
            "network.dns.disabled": True,
            "network.trr.mode": 5,
            "network.captive-portal-service.enabled": False,
            "network.connectivity-service.enabled": False,
            # Automation relaxes this, and a reader's Firefox does not.
            "security.fileuri.strict_origin_policy": True,
            "browser.download.folderList": 2,
            "browser.download.dir": str(home),
        }
        for scheme in ("http", "ssl"):
            settings |= {
                f"network.proxy.{scheme}": "127.0.0.1",
                f"network.proxy.{scheme}_port": proxy_port,
            }
        lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in settings.items())
        (home / "user.js").write_text("".join(lines))
        flags = ["--headless", "--marionette", "--no-remote", "--profile", home]
        stack.enter_context(_run_process([*find_programs("firefox"), *flags], HOME=str(home)))
        port = _retry_until_ready(lambda: int((home / "MarionetteActivePort").read_text()))
        connection = stack.enter_context(
            socket.create_connection(("127.0.0.1", port), TIMEOUT_SECONDS)
        )
        replies = stack.enter_context(connection.makefile("rb"))

        def receive_message():
            length = b"".join(
                itertools.takewhile(bytes.isdigit, iter(lambda: replies.read(1), b""))
            )
            return json.loads(replies.read(int(length)))

        def send_command(command, **arguments):
            message = json.dumps([0, 0, f"WebDriver:{command}", arguments]).encode()
            connection.sendall(b"%d:%s" % (len(message), message))
            _, _, error, result = receive_message()
            assert error is None, error
            return result.get("value") if result else None

        receive_message()  # the handshake
        send_command("NewSession")
        send_command("SetWindowRect", width=width, height=height)
        browser = Browser(send_command)
        browser.download_directory = home
        yield browser


@contextmanager
def open_webkit(width=1280, height=900):
    routes = {
        "SetTimeouts": "timeouts",
        "SetWindowRect": "window/rect",
        "Navigate": "url",
        "ExecuteAsyncScript": "execute/async",
    }
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    driver, xvfb = find_programs("webkit")
    with ExitStack() as stack:
        home = stack.enter_context(_create_home_directory())
        proxy_port = stack.enter_context(_reserve_port())
        command = [xvfb, "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1400x1400x24"]
        display = int(stack.enter_context(_run_process(command)).stdout.readline())
        with _reserve_port() as port:
            pass  # it is free now, for the driver
        command = [driver, f"--port={port}", "--host=127.0.0.1"]
        environment = {"WEBKIT_DISABLE_COMPOSITING_MODE": "1", "NO_AT_BRIDGE": "1"}
        stack.enter_context(_run_process(command, DISPLAY=f":{display}", HOME=home, **environment))

        def call_driver(path, body=None, method=None):
            data = None if body is None else json.dumps(body).encode()
            request = urllib.request.Request(f"http://127.0.0.1:{port}/{path}", data, method=method)
            try:
                with opener.open(request, timeout=TIMEOUT_SECONDS) as reply:
                    return json.load(reply)["value"]
            except urllib.error.HTTPError as error:
                raise AssertionError(error.read().decode()) from None

        def send_command(command, **arguments):
            if command == "TakeScreenshot":
                return call_driver(f"{session}/screenshot")
            return call_driver(f"{session}/{routes[command]}", arguments)

        _retry_until_ready(lambda: call_driver("status"))
        proxies = dict.fromkeys(["httpProxy", "sslProxy"], f"127.0.0.1:{proxy_port}")
        capabilities = {"proxy": {"proxyType": "manual", "noProxy": ["127.0.0.1"], **proxies}}
        response = call_driver("session", {"capabilities": {"alwaysMatch": capabilities}})
        session = f"session/{response['sessionId']}"
        send_command("SetWindowRect", width=width, height=height)
        try:
            yield Browser(send_command)
        finally:
            with suppress(AssertionError, OSError):  # a crash has ended it already
                call_driver(session, method="DELETE")


def _create_home_directory():
    return tempfile.TemporaryDirectory(ignore_cleanup_errors=True)


@contextmanager
def _reserve_port():
    """Yield a loopback port that is bound but not listening, so that it refuses connections."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


@contextmanager
def _run_process(command, **environment):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "start_new_session": True}
    with subprocess.Popen(command, env=os.environ | environment, **options) as process:
        try:
            yield process
        finally:
            os.killpg(process.pid, signal.SIGTERM)  # with the processes that it started


def _retry_until_ready(function):
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while True:
        try:
            return function()
        except OSError, ValueError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)
