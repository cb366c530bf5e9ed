"""Asking udev what it knows, and telling it what has changed."""

import subprocess

from pysane_backend.install import hwdb
from pysane_backend.install.system import find_tool
from pysane_backend.usb.transport import UsbId

_TIMEOUT_SECONDS = 60


def reload() -> bool:
    """Rebuild the hardware database. A scanner gets its new permissions when it is replugged."""
    return _hwdb("update") is not None


def knows_as_scanner(usb_id: UsbId) -> bool:
    return "libsane_matched=yes" in (_hwdb("query", hwdb.match(usb_id)) or "")


def _hwdb(*arguments: str) -> str | None:
    """The tool's output; None if it is missing or fails."""
    # eudev has the second form only, and calls a query a test.
    legacy = "--" + "=".join(arguments).replace("query", "test")
    for name, words in (("systemd-hwdb", arguments), ("udevadm", ("hwdb", legacy))):
        if tool := find_tool(name):
            try:
                return subprocess.check_output(
                    [tool, *words], text=True, errors="replace", timeout=_TIMEOUT_SECONDS
                )
            except (OSError, subprocess.SubprocessError):
                return None
    return None
