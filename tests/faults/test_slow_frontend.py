"""A frontend that stops reading, a disk that fills, and a log that must stay off stdout."""

import hashlib
import re
import time
from contextlib import suppress
from pathlib import Path

import pytest

from pysane_backend.sane.ring import CAPACITY
from tests.support.models import MODELS, simulated
from tests.support.profiles import FAMILIES, small_job

MEGABYTE = 1 << 20


def large_scan(sane, name):
    """Arguments for a picture of about 26 MB."""
    if MODELS[name].family.device_type != "film scanner":
        return "-d", f"pyscan:sim-{name}", "--resolution", 300, "--format=pnm"
    sane.configure(f"[sim-{name}]\nnoise = no\n")
    one_pass = "--auto-exposure=no", "--depth", 16
    return "-d", f"pyscan:sim-{name}", "--resolution", 1800, *one_pass, "--format=pnm"


def bytes_on_disk(process, directory):
    total = 0
    for link in Path(f"/proc/{process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            total += link.stat().st_size if link.readlink().parent == directory else 0
    return total


def peak_memory(process):
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) << 10
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_the_scan_runs_to_its_end_however_long_the_frontend_pauses(sane, tmp_path, name):
    sane.environment["TMPDIR"] = str(tmp_path)
    arguments = *large_scan(sane, name), "--buffer-size=32"  # SANE 1.3 would hold 1 MiB itself.
    with sane.popen("scanimage", *arguments) as prompt:
        expected = prompt.stdout.read(24_000_000)
        usual_memory = peak_memory(prompt)
        expected += prompt.stdout.read()
    with sane.popen("scanimage", *arguments) as paused:
        # Nobody reads its output, so scanimage blocks. The rest must pile up on the disk.
        while bytes_on_disk(paused, tmp_path) < len(expected) - CAPACITY - MEGABYTE // 4:
            assert paused.poll() is None
            time.sleep(0.02)
        assert peak_memory(paused) < usual_memory + CAPACITY + 4 * MEGABYTE
        output, _ = paused.communicate()
    assert (prompt.returncode, paused.returncode) == (0, 0)
    assert hashlib.sha256(output).digest() == hashlib.sha256(expected).digest()


@pytest.mark.parametrize("name", FAMILIES)
def test_a_disk_that_takes_no_more_is_an_error_that_names_the_place(sane, tmp_path, name):
    sane.environment["TMPDIR"] = str(tmp_path)
    command = "prlimit", f"--fsize={MEGABYTE}", "scanimage", *large_scan(sane, name)
    with sane.popen(*command) as process:
        line = next(line for line in process.stderr if b"[pyscan]" in line)
        process.stdout.read()
        assert process.wait() == 9
    assert f"cannot buffer the scan in {tmp_path}: File too large" in line.decode()


@pytest.mark.parametrize("name", FAMILIES)
def test_the_highest_debug_level_leaves_stdout_as_it_is(sane, bus, name):
    bus.plug(simulated("lide70"))
    job = small_job(name)
    scan = "-d", f"pyscan:sim-{name}", "-x", job["br-x"], "-y", job["br-y"]
    quiet = [sane.scanimage(*arguments).stdout for arguments in (scan, ["-L"])]
    sane.environment["SANE_DEBUG_PYSCAN"] = "255"
    loud = [sane.scanimage(*arguments) for arguments in (scan, ["-L"])]
    assert [result.stdout for result in loud] == quiet
    assert loud[0].stderr.count("[pyscan]") > 3


def test_with_stderr_closed_no_message_lands_in_the_picture(sane, tmp_path):
    arguments = large_scan(sane, "lide600f")
    expected = sane.scanimage(*arguments).stdout
    sane.environment |= {"SANE_DEBUG_PYSCAN": "255", "TMPDIR": str(tmp_path)}
    del sane.environment["LD_PRELOAD"]
    # The handle's own descriptor takes number 0, and the file for the waiting rows number 2.
    with sane.popen("sh", "-c", 'exec scanimage "$@" <&- 2>&-', "sh", *arguments) as paused:
        while bytes_on_disk(paused, tmp_path) < 8 * MEGABYTE:
            assert paused.poll() is None
            time.sleep(0.02)
        output, _ = paused.communicate()
    assert hashlib.sha256(output).digest() == hashlib.sha256(expected).digest()
