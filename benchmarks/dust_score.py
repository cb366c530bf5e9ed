"""Dust removal against stock pieusb's: `benchmarks/run dust_score [--all]`.

Real scanimage scans dirty photographs from the simulated CrystalScan with each backend. The
score is the PSNR against the same backend's scan of the spotless film. The photographs are
those inside scikit-image's wheel, which the `benchmark` dependency group installs.
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import skimage.data

from benchmarks.dust_film import Dirtiness, grainy, psnr, soil
from pysane_backend.clock import Clock
from pysane_backend.frame import Band
from pysane_backend.imaging.opencv import cv2
from pysane_backend.simulate.pie import with_film
from tests.support.bus import VirtualBus
from tests.support.frontend import Frontend
from tests.support.models import MODELS

DPI, WIDTH, HEIGHT = 600, 890, 574
"""The whole bed, so that a pixel of the film is a pixel of the scan."""
VARIANTS = {
    "standard": Dirtiness(),
    "soft, faint": Dirtiness(softness=1.4, shift=(-1, 1), powers=(0.35, 0.7)),
    "sharp, dense": Dirtiness(softness=0, shift=(0, 0), powers=(0.9, 1.3), leak=0.02),
    "noisy, leaky": Dirtiness(noise=0.025, leak=0.15),
    "large": Dirtiness(size=3, softness=2, shift=(2, -1.5)),
    "flare": Dirtiness(size=1.6, softness=1, powers=(0.8, 1.1), flare=0.08),
    "little dust": Dirtiness(area=0.005),
}
_COMMON = ("--resolution", DPI, "--depth", 16, "--mode", "Color")
_OURS = ("pyscan:crystalscan", *_COMMON, "--gamma", 1, "--auto-exposure=no")
_STOCK = ("pieusb", *_COMMON, "--gain-adjust", "* 1.0", "--shading-analysis=yes")
_CLEAN = "--clean-image=yes"


def photographs() -> Iterator[tuple[str, Band]]:
    """Each is mirrored to fill the bed: enlarging it would take away its detail."""
    for name in ("astronaut", "chelsea", "coffee", "rocket", "stereo_motorcycle"):
        picture = getattr(skimage.data, name)()
        picture = (picture[0] if isinstance(picture, tuple) else picture)[:HEIGHT, :WIDTH]
        below, beside = HEIGHT - picture.shape[0], WIDTH - picture.shape[1]
        yield name, cv2.copyMakeBorder(picture, 0, below, 0, beside, cv2.BORDER_REFLECT)


def scan(film: Band, *arguments: object) -> Band:
    """From a new scanner, whose own noise is switched off."""
    bus = VirtualBus()
    try:
        bus.plug(with_film(MODELS["crystalscan"][1], [film], Clock(), noise=False))
        with tempfile.TemporaryDirectory() as folder:
            private = {"XDG_CACHE_HOME": folder, "XDG_DATA_HOME": folder}
            sane = Frontend(Path(folder), environment={**os.environ, **bus.environment, **private})
            sane.configure("")
            frontend = sane.stock("pieusb") if arguments[0] == "pieusb" else sane
            picture: Band = frontend.scan(*arguments)
            return picture
    finally:
        bus.close()


def with_sensor_noise(films: tuple[Band, Band], random: np.random.Generator) -> list[Band]:
    """The same noise on both films. The model's own differs by pass, and would cap the score."""
    noise = random.standard_normal(films[0].shape, np.float32)
    noisy = (film + noise * np.sqrt(2.0 * film + 60**2) for film in films)
    return [np.clip(film + 0.5, 0, 65535).astype(np.uint16) for film in noisy]


def scores(photograph: Band, dirtiness: Dirtiness, seed: int) -> tuple[float, float, float]:
    """Without cleaning, with stock's, and with ours."""
    random = np.random.default_rng(seed)
    dirty, spotless = with_sensor_noise(soil(grainy(photograph, random), dirtiness, random), random)
    truth, stock_truth = scan(spotless, *_OURS), scan(spotless, *_STOCK)
    stock = max(
        psnr(scan(dirty, *_STOCK, _CLEAN, f"--correct-infrared={choice}"), stock_truth)
        for choice in ("yes", "no")
    )
    return psnr(scan(dirty, *_OURS), truth), stock, psnr(scan(dirty, *_OURS, _CLEAN), truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="also score other kinds of dirt")
    variants = list(VARIANTS) if parser.parse_args().all else ["standard"]
    print(f"{'dirt':14}{'photograph':20}{'dirty':>8}{'pieusb':>8}{'pyscan':>8}{'lead':>8}")
    for variant in variants:
        table = []
        for seed, (name, photograph) in enumerate(photographs()):
            table.append(scores(photograph, VARIANTS[variant], seed))
            _print_row(variant, name, *table[-1])
        _print_row(variant, "mean", *np.mean(table, axis=0))


def _print_row(variant: str, name: str, dirty: float, stock: float, ours: float) -> None:
    figures = "".join(f"{value:8.1f}" for value in (dirty, stock, ours, ours - stock))
    print(f"{variant:14}{name:20}{figures}", flush=True)


if __name__ == "__main__":
    main()
