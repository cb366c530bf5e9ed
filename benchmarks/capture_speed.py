"""Speed and memory of `pyscan capture` on large recordings.

    benchmarks/run capture_speed [MEGABYTES]

Each recording is a simulated scan, repeated to the size. Speed is the file's size over the
command's CPU time, start-up included.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

_SCANS = {
    "crystalscan": {"resolution": 1800, "depth": 16, "br_x": 36, "br_y": 24},
    "mfc7400c": {"resolution": 200, "br_x": 208, "br_y": 297},
    "lide600f": {"resolution": 300, "br_x": 210, "br_y": 150},
}
_CASES = (
    *((model, "pcapng") for model in _SCANS),
    ("crystalscan", "USBPcap"),
    ("mfc7400c", "SniffUSB"),
    ("lide600f", "pcapng, `--raw`"),
)


def _make(model: str, kind: str, path: Path, size: int) -> None:
    from tests.capture.recordings import sniffusb, traced, usbpcap

    _, transfers = traced(path, model, **_SCANS[model])
    head, body = b"", path.read_bytes()
    if kind == "USBPcap":
        data = usbpcap(transfers)
        head, body = data[:24], data[24:]
    elif kind == "SniffUSB":
        body = sniffusb(transfers)
    with open(path, "wb") as file:
        file.write(head)
        while file.tell() < size:
            file.write(body)


def _make_polls(path: Path) -> None:
    from tests.capture.recordings import bulk, usbmon

    path.write_bytes(usbmon([bulk(0x02, b"?"), bulk(0x81, b"!")] * 78_000))


def _in_child(function: Callable[..., None], *arguments: object) -> None:
    """Keeps this process small: the measured command would inherit its peak of memory."""
    with ProcessPoolExecutor(1) as pool:
        pool.submit(function, *arguments).result()


def _measure(path: Path, *arguments: str) -> str:
    command = [sys.executable, "-m", "pysane_backend", "capture", *arguments, str(path)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    speed = path.stat().st_size / 1e6 / (usage.ru_utime + usage.ru_stime)
    return f"{speed:.0f} MB/s in {usage.ru_maxrss * 1024 / 1e6:.0f} MB"


def _rows(megabytes: int) -> Iterator[str]:
    for model, kind in _CASES:
        with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
            path = Path(folder, "recording")
            _in_child(_make, model, kind, path, megabytes * 1_000_000)
            raw = ["--raw"] if "--raw" in kind else []
            extract = _measure(path, "extract", "--format", "pnm", "-o", folder, *raw)
            yield f"| {model}, {kind} | {_measure(path, 'show', *raw)} | {extract} |"
    yield _polls_row()


def _polls_row() -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording")
        _in_child(_make_polls, path)
        return f"| 25 MB of one-byte transfers | {_measure(path, 'show')} | |"


if __name__ == "__main__":
    print("| Recording | `show` | `extract --format pnm` |\n|---|---|---|")
    for row in _rows(int(sys.argv[1]) if sys.argv[1:] else 500):
        print(row, flush=True)
