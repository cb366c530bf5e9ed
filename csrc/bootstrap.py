"""Makes the package importable. Compiled into the library, since nothing can be imported yet."""

import os
import sys


def prepare(library_directory: bytes, interpreter_is_ours: int) -> bytes | None:
    """Returns None, or one line that says why pyscan cannot run."""
    directory = os.fsdecode(library_directory)
    try:
        places = _places(directory)
        if interpreter_is_ours:
            import site

            sys.path += [*places, *site.getsitepackages()]
            sys.stdout = sys.stderr  # The real one carries the frontend's image.
        elif not any(type(finder).__name__ == "_LastResort" for finder in sys.meta_path):
            sys.meta_path.append(_LastResort(places))
        __import__("_cffi_backend")
        __import__("pysane_backend.sane.entry")
    except BaseException as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return os.fsencode(f"the installation in {directory} is broken ({cause}); reinstall pyscan")
    return None


def _places(directory: str) -> list[str]:
    try:
        with open(os.path.join(directory, "pyscan.site"), "rb") as listing:
            return [os.fsdecode(line) for line in listing.read().splitlines()]
    except FileNotFoundError:
        return [os.path.dirname(os.path.dirname(directory))]


class _LastResort:
    """Gives a Python host the modules that it lacks, without touching its sys.path."""

    def __init__(self, places: list[str]) -> None:
        self._places = places

    def find_spec(self, name: str, path: object, target: object = None) -> "ModuleSpec | None":
        from importlib.machinery import PathFinder

        return PathFinder.find_spec(name, self._places) if path is None else None


TYPE_CHECKING = False
if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
