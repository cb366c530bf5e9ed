"""Ctrl-C in real scanimage, on models that are paced like the hardware, beside Debian's backends.

Prints the longest times, from the signal until the frontend's call has returned, until the
scanner has stopped scanning, and until the process has ended.
"""

import os
import random
import signal
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from subprocess import DEVNULL
from typing import Any, NamedTuple

import click

from benchmarks.rig.stand_in import StandInBus
from tests.support.frontend import Frontend
from tests.support.models import simulated
from tests.support.profiles import is_scanning

FILM = ("--resolution", 3600, "--depth", 16)
PAGE = ("--resolution", 300, "-x", 200, "-y", 290)
LIMIT_SECONDS = 120


def in_image_phase(device: Any) -> bool:
    return bool(device.firmware.phase.name == "IMAGE")


class Case(NamedTuple):
    model: str
    moment: str
    options: tuple[object, ...]
    begun: Callable[[Any], bool]
    seconds: tuple[float, float]
    """The signal comes at a seeded time in this span, counted from `begun`."""
    stock: str = ""


CASES = (
    Case("crystalscan", "rows", FILM, in_image_phase, (4, 6), "pieusb"),
    Case("crystalscan", "head positioning", FILM, in_image_phase, (0.1, 0.5), "pieusb"),
    Case("crystalscan", "calibration", FILM, is_scanning, (0.1, 0.5), "pieusb"),
    Case("mfc7400c", "rows", PAGE, is_scanning, (6, 8)),
    Case("mfc7400c", "paper pick-up", PAGE, is_scanning, (0.1, 4)),
    Case("lide600f", "rows", PAGE, is_scanning, (1, 3), "canon_lide70"),
)


def seconds_until(condition: Callable[[], bool], start: float) -> float:
    while not condition():
        if time.monotonic() - start > LIMIT_SECONDS:
            return float("inf")
        time.sleep(0.005)
    return time.monotonic() - start


def interrupt(frontend: Frontend, backend: str, case: Case, device: Any, at: float) -> list[float]:
    one_pass = ["--auto-exposure=no"] * (backend == "pyscan" and case.options is FILM)
    command = "scanimage", "-d", backend, "--format=pnm", *case.options, *one_pass
    returned: list[float] = []

    def watch() -> None:
        # scanimage names the call that has failed, before it closes the device.
        returned.extend(time.monotonic() for line in process.stderr if b"scanimage: sane_" in line)

    with frontend.popen(*command, stdout=DEVNULL) as process:
        watcher = threading.Thread(target=watch)
        watcher.start()
        seconds_until(lambda: case.begun(device), time.monotonic())
        time.sleep(at)
        if not is_scanning(device):
            process.kill()
            raise SystemExit(f"{backend} was not scanning at the moment for the signal")
        start = time.monotonic()
        process.send_signal(signal.SIGINT)
        stopped = seconds_until(lambda: not is_scanning(device) or not watcher.is_alive(), start)
        stopped = float("inf") if is_scanning(device) else stopped
        ended = seconds_until(lambda: process.poll() is not None, start)
        process.kill()
        watcher.join()
    if backend == "pyscan" and (process.returncode != 2 or device.violations):
        raise SystemExit(f"no clean cancel: exit {process.returncode}, {device.violations}")
    return [returned[0] - start if returned else ended, stopped, ended]


@click.command(help=__doc__)
@click.argument("models", nargs=-1, type=click.Choice(sorted({case.model for case in CASES})))
@click.option("--rounds", default=3, help="Signals for each row of pyscan; a stock row has one.")
def main(models: tuple[str, ...], rounds: int) -> None:
    print("| Model | During | Backend | Call returns | Scanner stops | Process ends |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as directory:
        bus = StandInBus(Path(directory))
        folders = dict.fromkeys(("XDG_CACHE_HOME", "XDG_DATA_HOME"), directory)
        ours = Frontend(Path(directory), environment=os.environ | folders | bus.environment)
        ours.configure("")
        for case in [case for case in CASES if case.model in models or not models]:
            for backend in filter(None, ("pyscan", case.stock)):
                frontend = ours if backend == "pyscan" else ours.stock(backend)
                moments, results = random.Random(1), []
                for _ in range(rounds if backend == "pyscan" else 1):
                    bus.device = simulated(case.model, "paced = yes")
                    at = moments.uniform(*case.seconds)
                    results.append(interrupt(frontend, backend, case, bus.device, at))
                longest = [max(column) for column in zip(*results, strict=True)]
                cells = [f"{s:.2f} s" if s < LIMIT_SECONDS else "never" for s in longest]
                print("|", " | ".join([case.model, case.moment, backend, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
