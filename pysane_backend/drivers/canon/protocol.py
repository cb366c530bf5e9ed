"""The CP2155's four commands: as bytes on the wire, and as lines of text.

Each command is one bulk OUT transfer: opcode, register, a 16-bit length with its low byte
first, then any data. Only `Get` and `ReadImage` are answered.
"""

import re
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

from pysane_backend.errors import InvalidError

SECOND_BANK = 0x200
"""Added to the number of a register in the second bank, which can only be written."""
MAX_READ = 61440
"""The largest image read that a scanner is known to take."""
AT_HOME, STOPPED = 0x08, 0x00
"""Values of `Register.CARRIAGE`."""

_SET, _GET, _SET_SECOND_BANK, _WRITE_BLOCK, _READ_IMAGE = 0, 1, 2, 4, 5
_HEADER = struct.Struct("<BBH")


class Register(IntEnum):
    """The chip has no data sheet: most of these meanings are inferred from its traffic."""

    RESET = 0x02
    START = 0x03
    FIRST_CELL = 0x08
    LAST_CELL = 0x0A
    MOTOR_MODE = 0x11
    LONG_PAIRS_A = 0x12
    LONG_PAIRS_B = 0x16
    HALF_STEPS = 0x18
    FEED_STEPS = 0x1D
    SHORT_PAIRS_A = 0x20
    SHORT_PAIRS_B = 0x21
    LONG_PAIRS_C = 0x22
    CURRENTS_A = 0x23
    CURRENTS_B = 0x33
    CARRIAGE = 0x46
    LEDS = 0x51
    RED_TIME = 0x52
    GREEN_TIME = 0x54
    BLUE_TIME = 0x56
    INFRARED_TIME = 0x58
    LINE_PERIOD = 0x61
    LINE_COUNT = 0x66
    DATA = 0x70
    TARGET = 0x71
    LENGTH = 0x72
    ADDRESS = 0x74
    FRONT_END_ADDRESS = 0x85
    FRONT_END_VALUE = 0x87
    SENSOR_PINS = 0x90
    BUTTONS = 0x91
    MOTOR_PINS = 0x9B
    WORDS_READY = 0xA5
    PIXEL_MODE = 0xB0
    PRESENCE = 0xD0

    @property
    def span(self) -> range:
        """The registers that hold this number, high byte first."""
        return range(self, self + _WIDTHS.get(self, 1))


_WIDTHS = {
    **dict.fromkeys((Register.FIRST_CELL, Register.LAST_CELL, Register.LENGTH), 2),
    **dict.fromkeys((Register.RED_TIME, Register.GREEN_TIME, Register.BLUE_TIME), 2),
    **dict.fromkeys((Register.INFRARED_TIME, Register.FRONT_END_VALUE), 2),
    **dict.fromkeys((Register.FEED_STEPS, Register.LINE_PERIOD, Register.LINE_COUNT), 3),
    **dict.fromkeys((Register.ADDRESS, Register.WORDS_READY), 3),
    **dict.fromkeys((Register.CURRENTS_A, Register.CURRENTS_B), 16),
}
_NAMES = {
    number: register.name.lower().replace("_", "-") + (f"[{index}]" if register in _WIDTHS else "")
    for register in Register
    for index, number in enumerate(register.span)
}


def register_name(number: int) -> str:
    """Such as `reset` or `line-count[2]`; empty if nobody knows what the register does."""
    return _NAMES.get(number, "")


class Target(IntEnum):
    """Values of `Register.TARGET`: what `Register.DATA` is connected to."""

    TABLES = 0x14
    GAMMA = 0x16
    IMAGE = 0x18


@dataclass(frozen=True, slots=True)
class Set:
    register: int
    value: int


@dataclass(frozen=True, slots=True)
class Get:
    register: int


@dataclass(frozen=True, slots=True)
class WriteBlock:
    data: bytes


@dataclass(frozen=True, slots=True)
class ReadImage:
    count: int


Command: TypeAlias = Set | Get | WriteBlock | ReadImage


def encode(command: Command) -> bytes:
    match command:
        case Set(register, value):
            opcode = _SET_SECOND_BANK if register >= SECOND_BANK else _SET
            return bytes((opcode, register & 0xFF, 1, 0, value))
        case Get(register):
            return _HEADER.pack(_GET, register, 1)
        case WriteBlock(data):
            return _HEADER.pack(_WRITE_BLOCK, Register.DATA, len(data)) + data
        case ReadImage(count):
            return _HEADER.pack(_READ_IMAGE, Register.DATA, count)


def decode(transfer: bytes) -> Command | None:
    """The command in a bulk OUT transfer; None unless it is exactly one whole command."""
    if len(transfer) < _HEADER.size:
        return None
    opcode, register, length = _HEADER.unpack_from(transfer)
    data = bytes(transfer[_HEADER.size :])
    if opcode in (_SET, _SET_SECOND_BANK) and length == len(data) == 1:
        return Set(register + (SECOND_BANK if opcode == _SET_SECOND_BANK else 0), data[0])
    if opcode == _GET and length == 1 and not data:
        return Get(register)
    if opcode == _WRITE_BLOCK and register == Register.DATA and length == len(data) > 0:
        return WriteBlock(data)
    if opcode == _READ_IMAGE and register == Register.DATA and length and not data:
        return ReadImage(length)
    return None


def reply_length(command: Command) -> int:
    return command.count if isinstance(command, ReadImage) else int(isinstance(command, Get))


def starts_motor(command: Command) -> bool:
    return isinstance(command, Set) and command.register == Register.START and command.value != 0


def format_line(command: Command, reply: bytes | None = None) -> str:
    """Such as `( get d0 ) # -> 81`, with every number in hex. `parse_line` reads it back."""
    match command:
        case Set(register, value):
            return f"( set {register:02x} {value:02x} )"
        case Get(register):
            return f"( get {register:02x} )" + (f" # -> {reply.hex(' ')}" if reply else "")
        case WriteBlock(data):
            return f"( write {data.hex()} )"
        case ReadImage(count):
            return f"( read {count:04x} )" + ("" if reply is None else f" # -> {len(reply)} bytes")


def parse_line(line: str) -> Command | None:
    """None for a blank line or a comment. The brackets may be left out."""
    text = line.partition("#")[0].strip()
    if not text:
        return None
    inner = text[1:-1] if text[0] == "(" and text[-1] == ")" else text
    match inner.lower().split():
        case ["set", register, value]:
            number = _hex(register, "register", 0, SECOND_BANK + 0xFF)
            if 0xFF < number < SECOND_BANK:
                raise InvalidError(f"registers are 00 to ff and 200 to 2ff, not {register!r}")
            return Set(number, _hex(value, "value", 0, 0xFF))
        case ["get", register]:
            return Get(_hex(register, "register to read", 0, 0xFF))
        case ["read", count]:
            return ReadImage(_hex(count, "count", 1, MAX_READ))
        case ["write", *words] if words:
            digits = "".join(words)
            if "..." in digits:
                raise InvalidError("these bytes are shortened; use `pyscan capture show --all`")
            if len(digits) % 2 or len(digits) > 2 * 0xFFFF or digits.strip("0123456789abcdef"):
                raise InvalidError("write takes 1 to 65535 bytes, each as two hex digits")
            return WriteBlock(bytes.fromhex(digits))
    raise InvalidError(f"expected `( set 72 1c )`, `( get d0 )`, write or read, not {text[:60]!r}")


def _hex(word: str, what: str, low: int, high: int) -> int:
    if not re.fullmatch(r"(0x)?[0-9a-f]{1,8}", word) or not low <= int(word, 16) <= high:
        raise InvalidError(f"the {what} must be hex from {low:02x} to {high:x}, not {word[:20]!r}")
    return int(word, 16)
