"""Scripts of register commands: reading them, and checking them before anything is sent."""

from typing import NamedTuple

from pysane_backend.drivers.canon import protocol
from pysane_backend.drivers.canon.protocol import AT_HOME, Command
from pysane_backend.drivers.canon.safety import Guard
from pysane_backend.drivers.canon.setups import Hardware
from pysane_backend.errors import InvalidError, ScanError, UnsafeCommandError


class Step(NamedTuple):
    place: str
    """The file and the line."""
    command: Command


def parse(text: str, name: str) -> list[Step]:
    steps = []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if command := protocol.parse_line(line):
                steps.append(Step(f"{name}:{number}", command))
        except InvalidError as error:
            raise InvalidError(f"{name}:{number}: {error}") from error
    if not steps:
        raise InvalidError(f"{name}: the script holds no command")
    return steps


def rehearse(steps: list[Step], hardware: Hardware, *, allow_motor: bool) -> None:
    """Pass the script by a guard as if the carriage were home whenever it asks.

    The chip's own guard judges it again, with the true replies.
    """
    guard = Guard(hardware)
    for place, command in steps:
        try:
            if protocol.starts_motor(command) and not allow_motor:
                raise UnsafeCommandError("this starts the motor, which needs --allow-motor")
            guard.admit(command)
        except ScanError as error:
            raise UnsafeCommandError(f"{place}: {error}; nothing was sent") from error
        guard.completed(command, bytes([AT_HOME]))
