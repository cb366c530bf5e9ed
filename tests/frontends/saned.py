"""A real saned and its clients, in a network of their own: the net backend's port is fixed."""

import os
import signal
import time
from contextlib import contextmanager
from pathlib import Path

from tests.install.staging import unshare
from tests.support.frontend import Frontend

REMOTE = "net:127.0.0.1:pyscan:"
_LISTENING = f"0100007F:{6566:04X} 00000000:0000 0A"


class Client(Frontend):
    """Has the net backend alone, and neither pyscan nor the bus."""

    def __init__(self, server, pid):
        super().__init__(server.directory, "net", server.environment)
        for name in ("LD_LIBRARY_PATH", "LD_PRELOAD"):
            self.environment.pop(name, None)
        self.configure("", "net.conf")
        self.environment["SANE_NET_HOSTS"] = "127.0.0.1"
        self._enter = ("nsenter", "--target", pid, "--user", "--net", "--preserve-credentials")

    def popen(self, *command, **options):
        return super().popen(*self._enter, *command, **options)


@contextmanager
def serving(sane, *wrapper):
    """Shares what `sane` sees, with stored calibrations of its own. Yields a client."""
    server = Frontend(sane.directory, environment=sane.environment)
    server.environment["XDG_CACHE_HOME"] = str(sane.directory / "saned-cache")
    server.environment["PATH"] += ":/usr/sbin:/sbin"
    # Or saned and net would reach the machine's Avahi, which announces and browses.
    server.environment["DBUS_SYSTEM_BUS_ADDRESS"] = "unix:path=/nonexistent"
    server.configure("", "saned.conf")
    start = (*unshare("--net"), "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *wrapper)
    log = sane.directory / "saned.log"
    with log.open("wb") as output:
        command = (*start, "saned", "--listen", "--bind", "127.0.0.1", "--stderr")
        saned = server.popen(*command, stdout=output, stderr=output, start_new_session=True)
    try:
        wait_for(lambda: saned.poll() is not None or _listens(saned.pid), "saned")
        assert saned.poll() is None, log.read_text()
        yield Client(server, saned.pid)
    finally:
        if saned.poll() is None:
            os.killpg(saned.pid, signal.SIGKILL)
        saned.wait()


def _listens(pid):
    own_network = os.readlink(f"/proc/{pid}/ns/net") != os.readlink("/proc/self/ns/net")
    return own_network and _LISTENING in Path(f"/proc/{pid}/net/tcp").read_text()


def wait_for(condition, what, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.05)
    return result
