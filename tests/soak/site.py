"""A machine that serves a rolling chain, with a clock that can be put forward, and a webhook."""

import json
import os
import re
import signal
import struct
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import psutil

from tests.helpers.support import REPOSITORY, free_port, start_cli, wait_for

SPEC = {
    "name": "evening",
    "cases": "chain.csv",
    "max_quote_age": 0,
    "parameters": {"method": "ls", "alpha": 0.002, "lambda0": [1, 5]},
    "simulation": {"paths": 30_000},
}


def chain(day):
    """The price walks, the strikes follow it, and the expiries roll every Friday."""
    spot = 100 + day.toordinal() * 7 % 11
    friday = day + timedelta(7 + (4 - day.weekday()) % 7)
    rows = [
        f"{day},{spot},{friday + timedelta(days)},{kind},{spot + away},0.25,1.1,1.2\n"
        for days in (0, 28)
        for kind in "CP"
        for away in (-4, -1, 1, 4)
    ]
    return ["Quote Date,Underlying Price,Expiry,Type,Strike,IV,Bid,Ask\n", *rows]


def store_of(due):
    return Path(f"days/{due:%Y-%m-%d}.zarr")


class Site(ExitStack):
    def __init__(self, cron, zone, **environment):
        super().__init__()
        self._options = ["--cron", cron, "--timezone", zone, "--store", "days/{date}.zarr"]
        self._port, self._ahead = free_port(), Path("ahead").absolute()
        self._ahead.write_bytes(bytes(8))
        shim, source = Path("clock.so").absolute(), Path(__file__).with_name("clock.c")
        subprocess.run(["cc", "-shared", "-fPIC", "-o", shim, source, "-ldl"], check=True)
        self._environment = environment | {
            "PREFECT_HOME": str(Path("home").absolute()),
            "LD_PRELOAD": str(shim),
            "CLOCK_AHEAD": str(self._ahead),
        }
        Path("spec.json").write_text(json.dumps(SPEC))
        self.lives, self.alerts = [], []

    def set_clock(self, moment):
        with self._ahead.open("r+b") as file:  # in place, since every process has it mapped
            file.write(struct.pack("q", round(moment.timestamp() - time.time())))

    def deliver(self, day):
        Path("chain.csv").write_text("".join(chain(day)))

    def start(self):
        options = [*self._options, "--workers", 1, "--port", self._port]
        self.served = start_cli("serve", "spec.json", *options, env=self._environment)
        self.lives.append(self.enter_context(self.served))
        self.wait_for(lambda: re.search("password is the text", self.served.output))

    def stop(self, everything=False, then=lambda: None):
        """A shutdown of the machine signals every process at once."""
        for process in self.served.family() if everything else [self.served]:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGTERM)
        then()
        assert self.served.wait(120) == 0, self.served.output
        wait_for(lambda: not self.served.family(), 30)

    def kill_everything(self):
        self.served.kill()
        while self.served.family():
            self.served.__exit__()

    def process(self, word):
        for process in self.served.family():
            with suppress(psutil.Error):
                if word in " ".join(process.cmdline()):
                    return process
        return None

    def wait_for(self, condition):
        """Unlike the plain one, it fails at once if `serve` ends, and with what that printed."""
        try:
            found = wait_for(lambda: condition() or self.served.poll() is not None)
        except AssertionError:
            raise AssertionError(f"waited too long:\n{self.served.output}") from None
        assert self.served.poll() is None, self.served.output
        return found

    @property
    def _api(self):
        return f"http://127.0.0.1:{self._port}/api"

    @property
    def _auth_string(self):
        return Path("home/pdifmp-auth-string").read_text()

    def states(self, due):
        """Of each flow run of that due time, in the order of their making; none with no server."""
        time.sleep(0.3)  # it is polled, beside the processes under test
        span = dict.fromkeys(("after_", "before_"), due.isoformat())
        with suppress(httpx.TransportError):
            reply = httpx.post(
                f"{self._api}/flow_runs/filter",
                json={"flow_runs": {"expected_start_time": span}},
                auth=tuple(self._auth_string.split(":")),
                verify=False,  # there is no TLS, and loading the certificates is slow
            )
            runs = sorted(reply.raise_for_status().json(), key=lambda run: run["created"])
            return [run["state_name"] for run in runs]
        return []

    def alerts_of(self, due):
        return [a["state"] for a in self.alerts if datetime.fromisoformat(a["due"]) == due]

    def install_alerts(self):
        """With the manual's recipe."""
        alerts = self.alerts

        class Webhook(BaseHTTPRequestHandler):
            def do_POST(self):
                alerts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(204)
                self.end_headers()

            def log_message(self, *_):
                pass

        server = self.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Webhook))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.callback(server.shutdown)
        access = {"PREFECT_API_URL": self._api, "PREFECT_API_AUTH_STRING": self._auth_string}
        recipe, url = REPOSITORY / "examples/alerts.py", f"http://127.0.0.1:{server.server_port}"
        subprocess.run([sys.executable, recipe, url], env=os.environ | access, check=True)
