"""Each trace in regressions/ is played back through scanimage, and must give the same picture."""

import hashlib
import shlex
import tomllib
from pathlib import Path

import pytest

FOLDER = Path(__file__).with_name("regressions")
CASES = tomllib.loads((FOLDER / "expected.toml").read_text())


@pytest.mark.parametrize("name", CASES)
def test_a_trace_gives_its_picture(sane, name):
    sane.configure(f"[recorded]\ncapture = {FOLDER / name}.pcapng.gz\n")
    pixels = sane.scan("pyscan:recorded", *shlex.split(CASES[name]["options"]))
    little_endian = pixels.astype(pixels.dtype.newbyteorder("<"))
    assert hashlib.sha256(little_endian.tobytes()).hexdigest() == CASES[name]["sha256"]
