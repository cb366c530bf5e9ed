import os
import subprocess
from functools import cache
from pathlib import Path

import pytest

from tests.support.profiles import original, small_job

SANITIZED_BUILD = os.environ.get("PYSCAN_SANITIZED_BUILD")
"""Set by scripts/sanitize."""


@pytest.fixture(scope="session")
def program(tmp_path_factory):
    """Builds one of the frontends in c/, against the system's libsane."""
    directory = tmp_path_factory.mktemp("programs")

    @cache
    def build(name):
        flags = ["-std=gnu11", "-g", "-O1", "-Wall", "-Wextra", "-Werror", "-pthread"]
        flags += ["-fsanitize=address,undefined", "-fno-sanitize-recover"] * bool(SANITIZED_BUILD)
        source = Path(__file__).parent / "c" / f"{name}.c"
        subprocess.run(["cc", *flags, source, "-o", directory / name, "-lsane", "-lm"], check=True)
        return directory / name

    return build


@pytest.fixture
def sane(sane):
    if SANITIZED_BUILD:
        sane.environment["LD_LIBRARY_PATH"] = SANITIZED_BUILD
    return sane


@pytest.fixture
def job(sane, tmp_path):
    """Configures a simulated scanner; gives its name and options, as the programs take them."""

    def configure(name, **options):
        sane.configure(f"[test]\nsimulate = {name}\n{original(tmp_path, name, sheets=10**6)}")
        options = {**small_job(name), "advance": 0, **options}
        return ["pyscan:test", *(f"{key}={value}" for key, value in options.items())]

    return configure
