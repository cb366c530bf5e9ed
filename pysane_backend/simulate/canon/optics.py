"""What the sensor makes of a sheet on the glass."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pysane_backend.drivers.canon.state import COLORS, Run
from pysane_backend.frame import MM_PER_INCH, Band
from pysane_backend.simulate.paper import Sheet

LEFT_EDGES = {("lide600f", 600): 435, ("lide70", 600): 105, ("lide70", 1200): 135}
"""The cell at the left edge of the glass, by model and sensor resolution."""
_MARGIN_FROM_DPI = {"lide600f": 600, "lide70": 300}
_MARGIN_MM = 7
_SENSOR_CELLS = 10400
_PAPER_WHITE = 0.9
"""Of the level at which the gamma table clips: each set-up's exposure is taken to suit it."""
_LINEAR = ((np.arange(256) / 255) ** 2.2).astype(np.float32)
_RENDER_BYTES = 1 << 20


class Stream(NamedTuple):
    """The image data of one run."""

    size: int
    read: Callable[[int, int], bytes]
    """Takes a position and a count."""
    at_end: str = ""
    """Why the data end before the run does, if they do."""


class Original(Protocol):
    def stream(self, run: Run, gamma: Sequence[bytes]) -> Stream: ...


class Glass:
    def __init__(self, sheet: Sheet, model: str) -> None:
        self.sheet = sheet
        self.banding = 0.0
        """How much darker than the brightest column the darkest shows white."""
        self._model = model

    def stream(self, run: Run, gamma: Sequence[bytes]) -> Stream:
        left = run.first_cell - LEFT_EDGES[self._model, run.sensor_dpi] + run.reduction // 2
        columns = range(left, left + run.run_bytes * run.reduction, run.reduction)
        margin = _MARGIN_MM if run.dpi >= _MARGIN_FROM_DPI[self._model] else 0
        top = int(margin * 600 / MM_PER_INCH) * run.dpi // 600
        renderer = _Renderer(self.sheet, run, columns, top, self._response(run), gamma)
        return Stream(run.lines * run.line_bytes, renderer.read)

    def _response(self, run: Run) -> NDArray[np.float32]:
        """Each pixel's sensitivity, by color: the mean of its cells."""
        random = np.random.default_rng(2155)
        segments = random.random((COLORS, _SENSOR_CELLS // 200)).repeat(200, axis=1)
        weakness = 0.7 * segments + 0.3 * random.random((COLORS, _SENSOR_CELLS))
        cells = range(run.first_cell, run.first_cell + run.run_bytes * run.reduction)
        response = (1 - self.banding * weakness.take(cells, axis=1, mode="clip")) ** 2.2
        return np.asarray(response.reshape(COLORS, -1, run.reduction).mean(axis=2), np.float32)


class _Renderer:
    """Renders lines only when they are read, and each row of the sheet only once."""

    def __init__(
        self,
        sheet: Sheet,
        run: Run,
        columns: range,
        top: int,
        response: NDArray[np.float32],
        gamma: Sequence[bytes],
    ) -> None:
        self._sheet, self._run, self._columns, self._top = sheet, run, columns, top
        self._gamma = [np.frombuffer(table, np.uint8) for table in gamma]
        clipping = np.array([table.argmax() for table in self._gamma], np.float32)
        self._exposure = response * _PAPER_WHITE * clipping[:, None]
        self._start, self._data = 0, memoryview(b"")

    def read(self, position: int, count: int) -> bytes:
        parts = []
        while count:
            if not self._start <= position < self._start + len(self._data):
                line = position // self._run.line_bytes
                self._start, self._data = (
                    line * self._run.line_bytes,
                    self._lines(line).data.cast("B"),
                )
            parts.append(self._data[position - self._start :][:count])
            position, count = position + len(parts[-1]), count - len(parts[-1])
        return b"".join(parts)

    def _lines(self, first: int) -> Band:
        run = self._run
        count = min(run.dpi // 4, _RENDER_BYTES // run.line_bytes + 1)
        y_dpi = min(run.dpi, self._sheet.dpi)
        lines = np.arange(first, first + count) - self._top
        rows = np.floor((lines + 0.5) * y_dpi / run.dpi).astype(np.intp)
        seen = self._sheet.sample(
            self._columns, run.sensor_dpi, range(rows[0], rows[-1] + 1), y_dpi
        )
        runs = np.empty((len(seen), COLORS, run.run_bytes), np.uint8)
        for color in range(COLORS):
            light = _LINEAR.take(seen[..., color]) * self._exposure[color] + 0.5
            runs[:, color] = self._gamma[color].take(light.astype(np.uint8))
        return np.asarray(runs[rows - rows[0]])
