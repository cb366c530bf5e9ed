"""The row stream: records found by position, however the transfers cut them.

    00                        a white line
    type, length, payload     a row, or one color of it; the length has 16 bits
    80 and above              a status, which ends the page

Bits 4 to 2 of the type tell what the row holds, and bits 1 and 0 whether it is packed.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from pysane_backend.drivers.brother import packbits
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
    """One page: `feed` it transfers until it has a `status`, and take `bands` at any time.

    Both raise ProtocolError for a stream that does not fit the mode and the width.
    """

    def __init__(self, mode: Mode, width: int) -> None:
        self.status: int | None = None
        self.surplus = 0
        """How many bytes came behind the status."""
        self._mode = mode
        self._width = width
        self._row_bytes = (width * mode.depth + 7) // 8
        self._contents = (RED, GREEN, BLUE) if mode is Mode.COLOR else (GRAY,)
        self._parser = RecordParser()
        self._rows: list[Record] = []
        """One for each channel of each line not yet taken."""
        self._whites = 0
        """White lines since the last row; only the next record tells what they stand for."""
        self._lines_taken = 0

    @property
    def lines(self) -> int:
        """How many whole lines have come."""
        return self._lines_taken + len(self._rows) // len(self._contents) + self._whites

    def feed(self, data: bytes) -> None:
        if self.status is not None:
            self.surplus += len(data)
            return
        rows, contents, channels = self._rows, self._contents, len(self._contents)
        for record in self._parser.feed(data):
            header, payload = record
            channel = len(rows) % channels
            if header >= FIRST_STATUS:
                self.status, self.surplus = header, len(payload)
                self._add_white_lines(keep=0)
            elif header == WHITE_LINE:
                if channel or channels == 1:
                    rows.append(record)
                else:
                    self._whites += 1
            elif header & CONTENT_MASK == contents[channel] and not self._whites:
                if len(payload) != self._row_bytes and header & CODING_MASK != PACKED:
                    raise _wrong_length(payload, self._row_bytes)
                rows.append(record)
            else:
                self._add_unusual(header, payload)

    def is_inside_line(self) -> bool:
        return bool(len(self._rows) % len(self._contents) or self._parser.pending)

    def bands(self) -> Iterator[Band]:
        """The whole lines that have come since the last call."""
        self._add_white_lines(keep=2)
        channels = len(self._contents)
        most = max(1, _BAND_BYTES // (self._row_bytes * channels))
        while count := min(most, len(self._rows) // channels):
            rows = self._rows[: count * channels]
            del self._rows[: count * channels]
            self._lines_taken += count
            yield self._pixels(self._samples(rows))

    def _add_white_lines(self, keep: int) -> None:
        count = max(0, self._whites - keep)
        self._rows += [(WHITE_LINE, b"")] * (count * len(self._contents))
        self._whites -= count

    def _add_unusual(self, header: int, payload: bytes) -> None:
        """A color row behind white lines, or one with all three colors."""
        content = header & CONTENT_MASK
        # Nobody knows whether a white line stands for one color or for all three. It is taken
        # for all, unless the row behind it lacks the colors that should have come first.
        lacking = {RED: 0, GREEN: 1, BLUE: 2, RGB: 0, BGR: 0}.get(content)
        starts_line = self._mode is Mode.COLOR and len(self._rows) % 3 == 0
        if not starts_line or lacking is None or lacking > self._whites:
            raise ProtocolError(
                f"the scanner sent a row of type {header:02x} out of turn in line {self.lines + 1}"
            )
        self._add_white_lines(keep=lacking)
        self._rows += [(WHITE_LINE, b"")] * lacking
        self._whites = 0
        is_packed = header & CODING_MASK == PACKED
        size = self._row_bytes * (3 if content in (RGB, BGR) else 1)
        if len(payload) != size and not is_packed:
            raise _wrong_length(payload, size)
        if content in (RGB, BGR):
            samples = packbits.unpack([payload], size).tobytes() if is_packed else payload
            colors = [samples[offset::3] for offset in range(3)]
            self._rows += zip(self._contents, colors[:: 1 if content == RGB else -1], strict=True)
        else:
            self._rows.append((header, payload))

    def _samples(self, rows: list[Record]) -> Band:
        white = 0 if self._mode.depth == 1 else 255
        samples = np.full((len(rows), self._row_bytes), white, np.uint8)
        headers = np.array([header for header, _ in rows], np.uint8)
        is_packed = headers & CODING_MASK == PACKED
        if packed := np.flatnonzero(is_packed).tolist():
            samples[is_packed] = packbits.unpack([rows[i][1] for i in packed], self._row_bytes)
        if raw := np.flatnonzero(~is_packed & (headers != WHITE_LINE)).tolist():
            data = b"".join([rows[index][1] for index in raw])
            samples[raw] = np.frombuffer(data, np.uint8).reshape(len(raw), -1)
        return samples

    def _pixels(self, samples: Band) -> Band:
        if self._mode.depth == 1:
            bits = np.unpackbits(samples, axis=1, count=self._width)
            bits -= 1  # On the wire 1 is black; 0 wraps round to white.
            return bits[..., None]
        if self._mode is Mode.COLOR:
            return np.stack([samples[channel::3] for channel in range(3)], axis=2)
        return samples[..., None]


def _wrong_length(payload: bytes, expected: int) -> ProtocolError:
    return ProtocolError(f"the scanner sent a row of {len(payload)} bytes, not {expected}")
