"""What `pyscan doctor` reports."""

from enum import Enum
from typing import NamedTuple


class Level(Enum):
    OK = "ok"
    NOTE = "note"
    """Scanning works here, but perhaps not as the user expects."""
    PROBLEM = "problem"


class Finding(NamedTuple):
    level: Level
    what: str
    cure: str = ""
