"""White-sheet calibrations on disk: one JSON file for each scanner and resolution."""

import json
import os
from pathlib import Path

import numpy as np

from pysane_backend import log, storage
from pysane_backend.drivers.canon.window import BED_WIDTH, dots
from pysane_backend.errors import AccessDeniedError, InvalidError, describe
from pysane_backend.imaging.white_sheet import GAIN_RANGE, Gains
from pysane_backend.text import read_text

FORMAT, VERSION = "pyscan-white-calibration", 1
_CHANNELS = ("red", "green", "blue")
_MAX_BYTES = 4 << 20


def _directory() -> Path:
    return storage.data_directory() / "calibration"


class Calibrations:
    def __init__(self, model: str, unit: str) -> None:
        self._model = model
        self._unit = unit

    def path(self, dpi: int) -> Path:
        return _directory() / f"{self._unit}-{dpi}dpi.json"

    def prepare(self) -> None:
        """Fail now, and not after minutes of measuring, if nothing can be stored."""
        _directory().mkdir(parents=True, exist_ok=True)
        if not os.access(_directory(), os.W_OK):
            raise AccessDeniedError(f"cannot store a calibration: {_directory()} is read-only")

    def remove(self, dpi: int) -> bool:
        """Whether there was one."""
        try:
            self.path(dpi).unlink()
        except FileNotFoundError:
            return False
        return True

    def save(self, dpi: int, gains: Gains) -> None:
        columns = dict(zip(_CHANNELS, gains.astype(float).round(4).T.tolist(), strict=True))
        content = {"format": FORMAT, "version": VERSION, "model": self._model, "dpi": dpi}
        self.prepare()
        with storage.atomic_write(self.path(dpi)) as file:
            file.write(json.dumps({**content, "gains": columns}).encode() + b"\n")

    def load(self, dpi: int) -> Gains | None:
        """None if there is no calibration; also, with a message, if it cannot be used."""
        path = self.path(dpi)
        try:
            return self._parse(read_text(path, _MAX_BYTES), dpi)
        except (FileNotFoundError, NotADirectoryError):
            log.info(f"no calibration at {path}")
        except (OSError, InvalidError) as error:
            cause = describe(error).removeprefix(f"{path}: ")
            log.problem(f"discarding the calibration {path}: {cause}; run `pyscan calibrate`")
        return None

    def _parse(self, text: str, dpi: int) -> Gains:
        try:
            content = json.loads(text)
            if content["format"] != FORMAT:
                raise InvalidError("it is no calibration file")
            if content["version"] != VERSION:
                raise InvalidError("another version of pyscan wrote it")
            if (content["model"], content["dpi"]) != (self._model, dpi):
                raise InvalidError("it is for another model or resolution")
            gains = np.array([content["gains"][name] for name in _CHANNELS], np.float64).T
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise InvalidError("it is damaged") from error
        low, high = GAIN_RANGE
        columns = dots(BED_WIDTH, dpi)
        if gains.shape != (columns, len(_CHANNELS)) or not ((gains >= low) & (gains <= high)).all():
            raise InvalidError(f"it needs {columns} gains from {low:g} to {high:g} for each color")
        return np.ascontiguousarray(gains, np.float32)
