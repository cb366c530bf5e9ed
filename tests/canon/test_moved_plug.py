"""A calibration follows one scanner from port to port, and is never lent to its twin."""

from types import SimpleNamespace

import numpy as np
import pytest

from pysane_backend.drivers.canon.calibration import Calibrations
from pysane_backend.usb import libusb

GAINS = np.full((637, 3), 1.25, np.float32)


@pytest.fixture
def at(monkeypatch):
    """The calibrations of the scanner at the first of the ports that hold one."""

    def plug(*ports):
        attached = [SimpleNamespace(port=port, usb_id="canon") for port in ports]
        attached.append(SimpleNamespace(port="9-9", usb_id="mouse"))
        monkeypatch.setattr(libusb, "attached_devices", lambda: attached)
        return Calibrations("lide70", f"lide70-usb-{ports[0]}")

    return plug


def test_it_follows_the_only_scanner_with_a_message(at, capfd):
    at("1-1").save(75, GAINS)
    assert at("1-1").load(75) is not None and at("1-2").load(150) is None
    assert not capfd.readouterr().err
    assert np.array_equal(at("2-4.1").load(75), GAINS)
    assert "lide70-usb-1-1-75dpi.json, which was made at another USB port" in capfd.readouterr().err
    assert at("2-4.1").remove(75) and at("1-1").load(75) is None


@pytest.mark.parametrize("seen", ["calibrating", "scanning"])
def test_a_twin_never_gets_it(at, capfd, seen):
    at("1-1", *["1-2"] * (seen == "calibrating")).save(75, GAINS)
    if seen == "scanning":
        assert at("1-2", "1-1").load(75) is None
    assert at("1-2").load(75) is None and not at("1-2").remove(75)
    assert "from port 1-1 may be another scanner's" in capfd.readouterr().err
    assert at("1-1").load(75) is not None


def test_of_two_ports_neither_is_guessed(at, capfd):
    at("1-1").save(75, GAINS)
    at("1-2").save(75, GAINS + 0.25)
    assert at("1-3").load(75) is None and "port 1-1 and 1-2" in capfd.readouterr().err
    assert [at(port).load(75).max() for port in ("1-1", "1-2")] == [1.25, 1.5]
