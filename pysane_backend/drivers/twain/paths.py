"""Windows paths, kept inside a folder and matched in any letter case."""

import os
import re
from pathlib import Path

from pysane_backend.errors import InvalidError


def components(path: str) -> list[str]:
    """The folders and the name of a relative path that does not leave its starting point."""
    parts: list[str] = []
    for part in re.split(r"[\\/]", path):
        if part == "..":
            if not parts:
                raise InvalidError(f"the path {path} leads outside its folder")
            parts.pop()
        elif re.search(r'[\0-\x1f:*?"<>|]', part):
            raise InvalidError(f"the path {path} is not one that Windows allows here")
        elif part := part.rstrip(". "):  # Windows drops these.
            parts.append(part)
    return parts


def locate(root: Path, parts: list[str]) -> Path:
    """The file below `root`, spelled as far as possible like what exists."""
    path = root
    for part in parts:
        if not os.path.lexists(path / part) and path.is_dir():
            names = sorted(os.listdir(path))
            part = next((name for name in names if name.casefold() == part.casefold()), part)
        path /= part
    if not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(root)):
        raise InvalidError(f"{path} is a link that leads outside {root}")
    return path
