"""One transaction of any protocol, and folding the ones that repeat."""

import zlib
from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

Value: TypeAlias = int | str | tuple[int, ...] | bytes
Fields: TypeAlias = Mapping[str, Value]

_LONGEST_CYCLE = 64


class Step(NamedTuple):
    time: float
    name: str
    """What was asked, without its values. Two recordings are aligned by it."""
    fields: Fields
    reply: Fields
    size: int = 0
    """Bytes received."""
    is_routine: bool = False
    """A poll or a read of image data: how many there are depends on timing alone."""
    is_flow: bool = False
    """Its values only count image data, so they may differ within a fold."""
    text: str = ""
    """The line in the protocol's own notation, if it has one."""

    def identity(self) -> Hashable:
        if self.is_flow:
            return self.name
        return self.name, _digest(self.fields), _digest(self.reply)


def _digest(fields: Fields) -> Hashable:
    return tuple(
        (key, zlib.crc32(value) if isinstance(value, bytes) and len(value) > 256 else value)
        for key, value in fields.items()
    )


@dataclass
class Fold:
    """A step that is shown, and the repeats that follow it."""

    number: int
    step: Step
    count: int = 1
    """How often this very step came in a row."""
    others: int = 0
    """Further steps, each a repeat of an earlier one."""
    others_size: int = 0


def folded(numbered: Iterable[tuple[int, Step]]) -> Iterator[Fold]:
    """Leaves out repeats, a cycle from its third turn on, and polls whose answer is unchanged."""
    cycles = _Cycles()
    polled: dict[str, Hashable] = {}
    fold, shown = None, None
    for number, step in numbered:
        identity = step.identity()
        is_repeat = cycles.is_in_cycle(identity)
        if not step.is_routine or polled.get(step.name, identity) != identity:
            polled.clear()
        if step.is_routine:
            is_repeat |= step.name in polled
            polled[step.name] = identity
        if fold and identity == shown and not (fold.others or step.is_flow):
            fold.count += 1
        elif fold and is_repeat:
            fold.others += 1
            fold.others_size += step.size
        else:
            if fold:
                yield fold
            fold, shown = Fold(number, step), identity
    if fold:
        yield fold


class _Cycles:
    def __init__(self) -> None:
        self._recent: deque[Hashable] = deque(maxlen=_LONGEST_CYCLE)
        """The latest first."""
        self._period = self._streak = 0

    def is_in_cycle(self, identity: Hashable) -> bool:
        recent = self._recent
        if self._period and recent[self._period - 1] == identity:
            self._streak += 1
        else:
            self._period = recent.index(identity) + 1 if identity in recent else 0
            self._streak = 1
        recent.appendleft(identity)
        return 0 < self._period < self._streak
