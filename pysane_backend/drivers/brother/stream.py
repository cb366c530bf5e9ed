"""The row stream: records found by position, however the transfers cut them.

    00                        a white line
    type, length, payload     a row, or one color of it; the length has 16 bits
    80 and above              a status, which ends the page

Bits 4 to 2 of the type tell what the row holds, and bits 1 and 0 whether it is in PackBits.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from imagecodecs import PackbitsError, packbits_decode

from pysane_backend.drivers.brother.protocol import Mode, ProtocolError
from pysane_backend.frame import Band

WHITE_LINE, FIRST_STATUS = 0x00, 0x80
GRAY, RED, GREEN, BLUE, RGB, BGR = range(0, 0x18, 4)
CONTENT_MASK, CODING_MASK, PACKED = 0x1C, 0x03, 0x02

_BAND_BYTES = 1 << 18

Record: TypeAlias = tuple[int, bytes]
"""The first byte and the payload. That of a status is whatever came behind it."""


class RecordParser:
    def __init__(self) -> None:
        self.pending = b""
        """The beginning of an unfinished record."""

    def feed(self, data: bytes) -> list[Record]:
        """The records that `data` completes."""
        data = self.pending + data
        records = []
        position, size = 0, len(data)
        while position < size:
            header = data[position]
            if header == WHITE_LINE:
                start = end = position + 1
            elif header >= FIRST_STATUS:
                start, end = position + 1, size
            else:
                start = position + 3
                if start > size:
                    break
                end = start + data[position + 1] + (data[position + 2] << 8)
                if end > size:
                    break
            records.append((header, data[start:end]))
            position = end
        self.pending = data[position:]
        return records


class PageDecoder:
    """One page: `feed` it transfers until it has a `status`, and take `bands` at any time."""

    def __init__(self, mode: Mode, width: int) -> None:
        self.status: int | None = None
        self.surplus = 0
        """How many bytes came behind the status."""
        self._mode = mode
        self._width = width
        self._row_bytes = (width * mode.depth + 7) // 8
        self._white = (b"\0" if mode.depth == 1 else b"\xff") * self._row_bytes
        self._contents = (RED, GREEN, BLUE) if mode is Mode.COLOR else (GRAY,)
        self._parser = RecordParser()
        self._rows: list[bytes] = []
        """One for each channel of each line not yet taken."""
        self._whites = 0
        """White lines since the last color row; only the next tells what they stand for."""
        self._lines_taken = 0

    @property
    def lines(self) -> int:
        """How many whole lines have come."""
        return self._lines_taken + len(self._rows) // len(self._contents) + self._whites

    def is_inside_line(self) -> bool:
        return len(self._rows) % len(self._contents) != 0

    def feed(self, data: bytes) -> None:
        """Raises ProtocolError for a row that does not fit the mode and the width."""
        if self.status is not None:
            self.surplus += len(data)
            return
        rows, contents, channels = self._rows, self._contents, len(self._contents)
        for header, payload in self._parser.feed(data):
            channel = len(rows) % channels
            if header >= FIRST_STATUS:
                self.status, self.surplus = header, len(payload)
                self._add_white_lines(keep=0)
            elif header == WHITE_LINE:
                if channel or channels == 1:
                    rows.append(self._white)
                else:
                    self._whites += 1
            elif header & CONTENT_MASK == contents[channel] and not self._whites:
                rows.append(_samples(header, payload, self._row_bytes))
            else:
                self._add_unusual(header, payload)

    def bands(self) -> Iterator[Band]:
        """The whole lines that have come since the last call."""
        self._add_white_lines(keep=2)
        channels = len(self._contents)
        most = max(1, _BAND_BYTES // (self._width * channels))
        while count := min(most, len(self._rows) // channels):
            data = b"".join(self._rows[: count * channels])
            del self._rows[: count * channels]
            self._lines_taken += count
            yield self._pixels(np.frombuffer(data, np.uint8).reshape(count, channels, -1))

    def _add_white_lines(self, keep: int) -> None:
        count = max(0, self._whites - keep)
        self._rows += [self._white] * (count * len(self._contents))
        self._whites -= count

    def _add_unusual(self, header: int, payload: bytes) -> None:
        """A color row behind white lines, or one with all three colors."""
        content = header & CONTENT_MASK
        # Nobody knows whether a white line stands for one color or for all three. It is taken
        # for all, unless the row behind it lacks the colors that should have come first.
        lacking = {RED: 0, GREEN: 1, BLUE: 2, RGB: 0, BGR: 0}.get(content)
        starts_line = self._mode is Mode.COLOR and not self.is_inside_line()
        if not starts_line or lacking is None or lacking > self._whites:
            raise ProtocolError(
                f"the scanner sent a row of type {header:02x} out of turn in line {self.lines + 1}"
            )
        self._add_white_lines(keep=lacking)
        self._rows += [self._white] * lacking
        self._whites = 0
        if content in (RGB, BGR):
            samples = _samples(header, payload, 3 * self._row_bytes)
            self._rows += [samples[first::3] for first in ((0, 1, 2), (2, 1, 0))[content == BGR]]
        else:
            self._rows.append(_samples(header, payload, self._row_bytes))

    def _pixels(self, rows: Band) -> Band:
        """From (line, channel, byte)."""
        if self._mode.depth == 1:
            bits = np.unpackbits(rows[:, 0], axis=1, count=self._width)
            bits -= 1  # On the wire 1 is black; 0 wraps round to white.
            return bits[..., None]
        return np.stack(list(rows.swapaxes(0, 1)), axis=2)


def _samples(header: int, payload: bytes, size: int) -> bytes:
    if header & CODING_MASK == PACKED:
        try:
            payload = bytes(packbits_decode(payload, out=size))
        except PackbitsError as error:
            raise ProtocolError(
                f"the scanner sent a packed row that is torn, or longer than {size} bytes"
            ) from error
    if len(payload) != size:
        raise ProtocolError(f"the scanner sent a row of {len(payload)} bytes, not {size}")
    return payload
