"""How fast Brother's row stream is decoded: benchmarks/run brother_decode

An A4 page at 300 dpi goes from transfers of 4096 bytes, as Brother's own driver reads them, to
bands of pixels. The figures are megabytes of picture, as SANE delivers it, per second of CPU time.
"""

import statistics
import time
from collections.abc import Callable

import numpy as np
from imagecodecs import packbits_encode

from pysane_backend.drivers.brother.protocol import Mode
from pysane_backend.drivers.brother.stream import PageDecoder
from pysane_backend.frame import Band
from pysane_backend.simulate.brother.records import record
from pysane_backend.simulate.paper import sample_sheet

WIDTH, HEIGHT, DPI = 2464, 3508, 300
TRANSFER_BYTES, ROUNDS = 4096, 5


def letter() -> Band:
    return sample_sheet().sample(range(WIDTH), DPI, range(HEIGHT), DPI)


def noise() -> Band:
    """Two levels at random, which make the shortest runs."""
    return np.random.default_rng(0).integers(0, 2, (HEIGHT, WIDTH, 3), np.uint8) * np.uint8(255)


def in_mode(page: Band, mode: Mode) -> Band:
    page = page[..., : mode.channels]
    return np.where(page < 128, 0, 255).astype(np.uint8) if mode.depth == 1 else page


def encode(page: Band, mode: Mode, *, packed: bool) -> bytes:
    samples = np.packbits(page == 0, axis=1) if mode.depth == 1 else page
    headers = (0x44, 0x48, 0x4C) if mode is Mode.COLOR else (0x40,)
    return b"".join(
        record(header | 2, packbits_encode(row.tobytes()))
        if packed
        else record(header, row.tobytes())
        for line in samples
        for header, row in zip(headers, line.T, strict=True)
    )


def decode(stream: bytes, mode: Mode, deliver: Callable[[Band], object]) -> None:
    decoder = PageDecoder(mode, WIDTH)
    for start in range(0, len(stream), TRANSFER_BYTES):
        decoder.feed(stream[start : start + TRANSFER_BYTES])
        for band in decoder.bands():
            deliver(band)


def speed(page: Band, mode: Mode, *, packed: bool) -> float:
    stream, bands = encode(page, mode, packed=packed), []
    decode(stream, mode, bands.append)
    if not np.array_equal(np.concatenate(bands), page):
        raise SystemExit("the decoded page differs")
    seconds = []
    for _ in range(ROUNDS):
        start = time.process_time()
        decode(stream, mode, len)
        seconds.append(time.process_time() - start)
    return page.size * mode.depth / 8 / statistics.median(seconds) / 1e6


def main() -> None:
    print("| MB/s | Raw | PackBits, a letter | PackBits, noise |\n|---|---|---|---|")
    cases = ((letter(), False), (letter(), True), (noise(), True))
    for mode in (Mode.COLOR, Mode.GRAY, Mode.LINEART):
        speeds = [speed(in_mode(page, mode), mode, packed=packed) for page, packed in cases]
        print(f"| {mode.name.capitalize()} |", *(f"{figure:.0f} |" for figure in speeds))


if __name__ == "__main__":
    main()
