"""The Canon driver beside Debian's canon_lide70, both under scanimage on the virtual bus.

python -m benchmarks.canon_beside_stock page    time and memory for A4 at 600 dpi
python -m benchmarks.canon_beside_stock areas   chip state and pixels for random areas
"""

import os
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np

from tests.canon.rig import SETUPS, area_arguments, noise_sheet, take_starts
from tests.support.bus import VirtualBus
from tests.support.frontend import Frontend
from tests.support.models import simulated

_HEADER_BYTES = 100


def frontends(directory: str, bus: VirtualBus, model: str) -> dict[str, Frontend]:
    environment = {**os.environ, **bus.environment, "XDG_DATA_HOME": directory}
    ours = Frontend(Path(directory), environment=environment)
    ours.configure("")
    return {"canon_lide70": ours.stock("canon_lide70"), f"pyscan:{model}": ours}


@click.group()
def main() -> None:
    pass


@main.command()
@click.option("--runs", default=3)
@click.option("--model", default="lide600f")
def page(runs: int, model: str) -> None:
    bus = VirtualBus()
    bus.plug(simulated(model))
    with tempfile.TemporaryDirectory() as directory:
        for name, frontend in frontends(directory, bus, model).items():
            results = [_timed_page(frontend, name) for _ in range(runs)]
            wall, first, peak = map(statistics.median, zip(*results, strict=True))
            print(f"{name}: {wall:.1f} s, first row after {first:.2f} s, peak {peak:.0f} MB")
    bus.close()


def _timed_page(frontend: Frontend, name: str) -> tuple[float, float, float]:
    options = area_arguments(600, (0, 0, 210, 297))
    start = time.monotonic()
    with frontend.popen("scanimage", "-d", name, "--format=pnm", *options) as process:
        size = len(process.stdout.read(_HEADER_BYTES))
        first, peak = time.monotonic() - start, 0.0
        while block := process.stdout.read(1 << 20):
            size += len(block)
            # getrusage would count the memory of this process, from before the exec.
            status = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2]
            peak = int(status.split()[0]) * 1024 / 1e6 if status else peak
    if process.returncode or size < 4960 * 7015 * 3:
        sys.exit(f"{name} failed")
    return time.monotonic() - start, first, peak


@main.command()
@click.option("--count", default=4, help="Areas for each model and resolution.")
def areas(count: int) -> None:
    chance, sheet, different = random.Random(1), noise_sheet(), 0
    for model, dpi in SETUPS:
        bus, device = VirtualBus(), simulated(model)
        device.original.sheet, device.original.banding = sheet, 0.1
        bus.plug(device)
        for _ in range(count):
            # Multiples of 1/20 inch are where rounding can differ.
            step = chance.choice((1.27, 0.01))
            left, top = chance.uniform(0, 200), chance.uniform(0, 12)
            sides = left, top, chance.uniform(2, 214 - left), chance.uniform(1.3, 5)
            options = area_arguments(dpi, [round(side // step * step, 2) for side in sides])
            with tempfile.TemporaryDirectory() as directory:
                (theirs, their_starts), (ours, our_starts) = [
                    (frontend.scan(name, *options), take_starts(device))
                    for name, frontend in frontends(directory, bus, model).items()
                ]
            if our_starts != their_starts or not np.array_equal(ours, theirs):
                different += 1
                print(f"different: {model}", *options, theirs.shape, ours.shape)
        bus.close()
    print(f"{different} of {count * len(SETUPS)} scans differ from stock's")
    sys.exit(bool(different))


if __name__ == "__main__":
    main()
