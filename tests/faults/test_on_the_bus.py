"""Failures as the real libusb reports them, seen from real scanimage."""

import errno
from types import SimpleNamespace

import pytest
import usb.core
import usb.util

from pysane_backend.errors import BusyError
from pysane_backend.usb.libusb import LibusbTransport
from pysane_backend.usb.transport import UnpluggedError, UsbOverflowError, UsbStallError
from tests.support.models import MODELS, simulated
from tests.support.profiles import FAMILIES, is_scanning, original

FAILURES = {
    "unplugged or switched off": UnpluggedError,
    "stalled the transfer": UsbStallError,
    "more than was asked for": UsbOverflowError,
}


@pytest.mark.parametrize(("name", "message"), list(zip(FAMILIES, FAILURES, strict=False)))
def test_a_failure_in_the_rows_is_an_io_error_that_names_it(sane, bus, tmp_path, name, message):
    port = bus.plug(simulated(name, original(tmp_path, name)))
    read, blocks = port.device.read, []

    def fail_in_the_second_block(endpoint, length, timeout):
        if len(blocks) == 1:
            blocks.append(None)
            port.plugged = FAILURES[message] is not UnpluggedError
            raise FAILURES[message]
        data = read(endpoint, length, timeout)
        if len(data) > 1000:
            blocks.append(data)
        return data

    port.device.read = fail_in_the_second_block
    one_pass = ["--auto-exposure=no"] * (MODELS[name].family.name == "pie")
    result = sane.scanimage("-d", f"pyscan:{name}", "-o", "page.pnm", *one_pass, check=False)
    assert result.returncode == 9
    assert message in result.stderr
    assert "Traceback" not in result.stderr


def test_a_film_scanner_works_after_its_frontend_was_killed_in_the_rows(sane, bus, tmp_path):
    port = bus.plug(simulated("crystalscan", original(tmp_path, "crystalscan")))
    scan = "-d", "pyscan:crystalscan", "--auto-exposure=no", "--format=pnm"
    with sane.popen("scanimage", *scan, "--resolution", 3600) as process:
        process.stdout.read(100_000)
        process.kill()
    port.drop_claims()
    assert is_scanning(port.device)
    assert sane.scan(*scan[1:], "-x", 5, "-y", 5).shape == (59, 56, 3)
    assert not is_scanning(port.device)


def test_an_open_outwaits_another_programs_listing_but_not_its_scan(monkeypatch):
    refusals = []

    def claim(device, interface):
        if refusals:
            raise usb.core.USBError(refusals.pop(), errno=errno.EBUSY)

    class Device(dict):
        backend = SimpleNamespace(get_configuration=lambda handle: 1)
        _ctx = SimpleNamespace(managed_open=lambda: None)

    monkeypatch.setattr(usb.util, "claim_interface", claim)
    refusals += ["busy"] * 2
    LibusbTransport(Device({0: []}), patience=30).claim(0)
    assert refusals == []
    refusals += ["busy"] * 1000
    with pytest.raises(BusyError, match="another program"):
        LibusbTransport(Device({0: []}), patience=0.05).claim(0)
