"""Real scanimage with pyscan and with Debian's backends, in turns, on the same models."""

import os
import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import click

from benchmarks.rig import prepared
from benchmarks.rig.measure import Figures, in_turns, run, warning_of_a_busy_host
from benchmarks.rig.stand_in import StandInBus, compile_c
from pysane_backend.simulate.device import SimulatedDevice
from pysane_backend.simulate.pie.specs import Timing
from tests.support.frontend import Frontend
from tests.support.models import simulated

FILM = ("--resolution", 3600, "--depth", 16, "--shading-analysis=yes")
ONE_LINEAR_PASS = ("--gamma", 1, "--auto-exposure=no")
ROW_SECONDS, FILM_ROWS = 0.004, 3444
UNITS = {"wall": "s", "first_row": "s", "cpu": "s", "megabytes": "MB"}


class Bench:
    def __init__(self, directory: Path, rounds: int) -> None:
        self.directory, self.rounds = directory, rounds
        self.bus = StandInBus(directory)
        # As on a user's machine: compiled modules are cached, and OpenBLAS chooses for itself.
        plain = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("PYTHON", "OPENBLAS", "PYSCAN", "SANE"))
        }
        plain["XDG_CACHE_HOME"] = plain["XDG_DATA_HOME"] = str(directory)
        self.without_bus = Frontend(directory, environment=plain)
        self.without_bus.configure("")
        self.ours = Frontend(directory, environment=plain | self.bus.environment)

    @cached_property
    def sensor(self) -> prepared.PreparedSensor:
        return prepared.PreparedSensor()

    def contender(
        self, backend: str, device: Callable[[], SimulatedDevice], *options: object
    ) -> Callable[[], Figures]:
        frontend = self.ours if backend == "pyscan" else self.ours.stock(backend)

        def scan() -> Figures:
            self.bus.device = device()
            return run(frontend, "scanimage", "-d", backend, "--format=pnm", *options)

        return scan

    def film_duel(self, *options: object, row: float = 0) -> list[Figures]:
        def device() -> SimulatedDevice:
            return prepared.crystalscan(self.sensor, Timing(row=row))

        ours = self.contender("pyscan", device, *FILM, *ONE_LINEAR_PASS, *options)
        return in_turns([ours, self.contender("pieusb", device, *FILM, *options)], self.rounds)


def show(job: str, figure: str, ours: str, other: str, ratio: float, target: float) -> None:
    verdict = "met" if ratio <= target else "MISSED"
    print(
        f"| {job} | {figure} | {ours} | {other} | {ratio:.2f} | {target:g} {verdict} |", flush=True
    )


def compare(job: str, ours: Figures, stock: Figures, **targets: float) -> None:
    for name, target in targets.items():
        pair = getattr(ours, name), getattr(stock, name)
        mine, theirs = (f"{value:.3g} {UNITS[name]}" for value in pair)
        figure = {"first_row": "first row", "cpu": "CPU", "megabytes": "peak memory"}.get(
            name, name
        )
        show(job, figure, mine, theirs, pair[0] / pair[1], target)


def film(bench: Bench) -> None:
    compare("film", *bench.film_duel(), wall=0.33, first_row=0.15, cpu=1.0, megabytes=0.75)


def dust(bench: Bench) -> None:
    compare("dust", *bench.film_duel("--clean-image=yes"), wall=0.4, cpu=0.75, megabytes=0.5)


def paced(bench: Bench) -> None:
    ours, stock = (f.wall / (ROW_SECONDS * FILM_ROWS) for f in bench.film_duel(row=ROW_SECONDS))
    show("paced", "wall / mechanism", f"{ours:.3f}", f"{stock:.3f}", ours, 1.06)


def flatbed(bench: Bench) -> None:
    a4 = ("--resolution", 600, "-x", 210, "-y", 297)
    contenders = [
        bench.contender(backend, lambda: simulated("lide600f"), *a4)
        for backend in ("pyscan", "canon_lide70")
    ]
    ours, stock = in_turns(contenders, bench.rounds)
    compare("flatbed", ours, stock, wall=1.0, first_row=0.1)
    memory = f"{ours.megabytes:.0f} MB", "80 MB allowed"
    show("flatbed", "peak memory", *memory, ours.megabytes / 80, 1)


def listing(bench: Bench) -> None:
    commands = (("scanimage", "-L"), (sys.executable, "-c", "import usb.core"))
    contenders = [lambda words=words: run(bench.without_bus, *words) for words in commands]
    ours, python = (figures.wall for figures in in_turns(contenders, 10 * bench.rounds))
    times = f"{ours * 1000:.0f} ms", f"{python * 1000:.0f} ms (import usb.core)"
    show("listing", "wall", *times, ours / python, 1.5)


def reading(bench: Bench) -> None:
    program = compile_c("read_rate.c", bench.directory / "read_rate", "-lsane")
    options = ("resolution", 3600, "depth", 16, "gamma", 1, "auto-exposure", 0)
    rates = []
    for _ in range(bench.rounds):
        bench.bus.device = prepared.crystalscan(bench.sensor)
        rates.append(float(bench.ours.run(program, "pyscan", 3, *options).stdout))
    rate = statistics.median(rates)
    show("reading", "8188-byte calls", f"{rate:.0f} MB/s", "400 MB/s wanted", 400 / rate, 1)


def scaling(bench: Bench) -> None:
    print("\n| dpi | megapixels | wall | peak memory | with dust removal | its peak memory |")
    print("|---|---|---|---|---|---|")
    for dpi in (1200, 2400, 3600, 7200):
        sensor = prepared.PreparedSensor()
        options = ("--resolution", dpi, "--depth", 16, *ONE_LINEAR_PASS)
        contenders = [
            bench.contender("pyscan", lambda s=sensor: prepared.crystalscan(s), *options, *more)
            for more in ((), ("--clean-image=yes",))
        ]
        results = in_turns(contenders, bench.rounds)
        cells = " | ".join(f"{f.wall:.2f} s | {f.megabytes:.0f} MB" for f in results)
        print(f"| {dpi} | {results[0].pixels / 1e6:.1f} | {cells} |", flush=True)


JOBS = {job.__name__: job for job in (film, dust, paced, flatbed, listing, reading, scaling)}


@click.command(help=__doc__)
@click.argument("jobs", nargs=-1, type=click.Choice(list(JOBS)))
@click.option("--rounds", default=3, help="Runs per median.")
def main(jobs: tuple[str, ...], rounds: int) -> None:
    print("| Job | Figure | pyscan | Stock | Ratio | Target |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as directory:
        bench = Bench(Path(directory), rounds)
        for name in jobs or JOBS:
            with warning_of_a_busy_host(name):
                JOBS[name](bench)


if __name__ == "__main__":
    main()
