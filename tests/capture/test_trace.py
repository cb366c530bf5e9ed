import fcntl
import os
import resource
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pysane_backend.capture.recording import Recording
from pysane_backend.clock import Clock
from pysane_backend.errors import ScanError
from pysane_backend.simulate.device import SimulatedDevice, vendor_descriptors
from pysane_backend.usb.trace import TracedTransport
from pysane_backend.usb.transport import UsbId, UsbTimeoutError
from tests.capture.recordings import capture
from tests.support.models import simulated

SCANS = {
    "crystalscan": "--resolution 100 -x 20 -y 12",
    "mfc7400c": "--resolution 100 -x 60 -y 40",
    "lide600f": "--resolution 75 -x 60 -y 40",
}


class Echo(SimulatedDevice):
    def __init__(self, product=1):
        super().__init__(vendor_descriptors(UsbId(0x1234, product), []), Clock())

    def read(self, endpoint, length, timeout):
        if not timeout:
            raise UsbTimeoutError("late")
        return bytes((endpoint,)) * length


def reads(path):
    recording = Recording(path)
    found = [transfer for transfer in recording if not transfer.is_standard]
    assert not recording.notes
    return found


@pytest.mark.parametrize("model", SCANS)
def test_a_scan_through_libusb_is_traced_read_by_tshark_and_played_back(sane, bus, tmp_path, model):
    bus.plug(simulated(model))
    path = sane.environment["PYSCAN_TRACE"] = str(tmp_path / "scan.pcapng")
    scanned = sane.scan(f"pyscan:{model}", *SCANS[model].split())
    del sane.environment["PYSCAN_TRACE"]

    fields = ["-Tfields", "-eusb.idVendor", "-e_ws.expert", "-e_ws.malformed"]
    shown = subprocess.run(["tshark", "-r", path, *fields], capture_output=True, text=True)
    complaints = [line for line in shown.stderr.splitlines() if "Running as user" not in line]
    assert (shown.returncode, complaints) == (0, [])
    assert set(shown.stdout.split()) in ({"0x05e3"}, {"0x04f9"}, {"0x04a9"})

    sane.configure(f"[recorded]\ncapture = {path}\n")
    played = sane.scan("pyscan:recorded", *SCANS[model].split())
    assert scanned.std() > 5 and np.array_equal(played, scanned)


def test_a_killed_frontend_leaves_a_readable_trace(sane, tmp_path):
    sane.configure("[slow]\nsimulate = lide600f\npaced = yes\n")
    path = sane.environment["PYSCAN_TRACE"] = str(tmp_path / "scan.pcapng")
    with sane.popen("scanimage", "-d", "pyscan:slow", "--format=pnm", "--resolution=300") as scan:
        scan.stdout.read(100_000)
        scan.kill()
    assert "-incomplete.png" in capture("extract", path, "-o", tmp_path).stdout


def test_whole_payloads_and_failures_from_many_threads(tmp_path):
    transport = TracedTransport(Echo(), tmp_path / "t")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: transport.read(0x81 + n % 4, 300_001, 1), range(20)))
    with pytest.raises(UsbTimeoutError):
        transport.read(0x81, 64, 0)
    transport.close()
    *whole, failed = reads(tmp_path / "t")
    assert [t.data == bytes((t.endpoint,)) * 300_001 for t in whole] == [True] * 20
    assert (failed.error, failed.length) == ("timeout", 0)


def test_each_scanner_of_a_process_keeps_one_address(tmp_path):
    for products in ([1, 1, 2], [2], [1]):
        transports = [TracedTransport(Echo(product), tmp_path / "t") for product in products]
        for transport in transports:
            transport.read(0x81, 1, 1)
            transport.close()
    assert [transfer.device[1] for transfer in reads(tmp_path / "t")] == [2, 3, 4, 4, 2]


def test_an_earlier_trace_is_kept_and_other_files_are_not_touched(trace_of, saved, tmp_path):
    earlier = trace_of("mfc7400c")[0].read_bytes()
    TracedTransport(Echo(), saved(earlier, "t")).close()
    assert reads(tmp_path / "t") == [] and (tmp_path / "t.old").read_bytes() == earlier
    os.mkfifo(tmp_path / "pipe")
    with open(saved(earlier, "busy")) as busy:
        fcntl.flock(busy, fcntl.LOCK_EX)
        for path, cause in {
            saved(b"a thesis", "thesis"): "is not a trace of pyscan",
            tmp_path / "no/folder": "No such file",
            tmp_path / "pipe": "not a regular file",
            tmp_path / "busy": "another program",
        }.items():
            with pytest.raises(ScanError, match=f"cannot write PYSCAN_TRACE.*{cause}"):
                TracedTransport(Echo(), path)
    assert (tmp_path / "thesis").read_bytes() == b"a thesis"


def test_a_full_disk_ends_the_trace_but_not_the_scan(tmp_path, capfd):
    transport = TracedTransport(Echo(), tmp_path / "t")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (250_000, limits[1]))
    try:
        sizes = [len(transport.read(0x81, 100_000, 1)) for _ in range(5)]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    transport.close()
    assert sizes == [100_000] * 5
    assert capfd.readouterr().err.count("ends here, incomplete: File too large") == 1
    assert [transfer.error for transfer in reads(tmp_path / "t")] == ["", "", "unanswered"]
