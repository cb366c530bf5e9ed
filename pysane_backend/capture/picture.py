"""A picture being taken out of a recording. It waits on disk, as its height is not yet known."""

from collections.abc import Iterator
from typing import Self

from pysane_backend.frame import Frame, Page
from pysane_backend.imaging.spool import Spool

TRUNCATED = "the recorder cut a payload short"
ENDS_EARLY = "the recording ends, or the scan was stopped"


class Picture(Spool):
    def __init__(self, name: str, depth: int, dpi: float = 0) -> None:
        super().__init__()
        self.name = name
        self.depth = depth
        self.dpi = dpi
        self.flaw = ""
        """Why rows are missing at the end."""

    def __enter__(self) -> Self:
        return self

    def pages(self) -> Iterator[tuple[str, Page]]:
        """With their names; infrared is a page of its own."""
        if not self.height:
            return
        _, width, channels = self.rows(0, 1).shape
        for suffix, first, count in (("", 0, min(channels, 3)), ("-infrared", 3, channels - 3)):
            if count > 0:
                frame = Frame(width, self.height, count, self.depth, self.dpi)
                yield self.name + suffix, self._page(frame, slice(first, first + count))

    def _page(self, frame: Frame, channels: slice) -> Page:
        return Page(frame, (band[..., channels] for band in self.bands()))
