"""The front buttons. Their bits and polarity are unknown, so a press is a change from idle."""

import re
from collections.abc import Collection

from pysane_backend.clock import Clock
from pysane_backend.config import Section
from pysane_backend.drivers.canon import programs
from pysane_backend.drivers.canon.carriage import HOME_SECONDS, Carriage
from pysane_backend.drivers.canon.chip import Chip
from pysane_backend.drivers.canon.models import BUTTON_KEYS
from pysane_backend.drivers.canon.protocol import AT_HOME, STOPPED, Register
from pysane_backend.drivers.canon.setups import Hardware


def button_names(section: Section, taken: Collection[str]) -> list[str]:
    """The option name of each bit: `button-1`, unless pyscan.conf says `button-1 = scan`."""
    names = [section.text(key, key).lower() for key in BUTTON_KEYS]
    for key, name in zip(BUTTON_KEYS, names, strict=True):
        if not re.fullmatch(r"[a-z][a-z0-9-]{0,31}", name):
            rule = "up to 32 letters, digits and `-`, beginning with a letter"
            raise section.error(key, f"a button's name has {rule}, unlike {name[:40]!r}")
        if key in section and (name in taken or names.count(name) > 1):
            raise section.error(key, f"another button or option is already called {name}")
    return names


class Buttons:
    def __init__(self, chip: Chip, hardware: Hardware, clock: Clock) -> None:
        self._chip = chip
        self._hardware = hardware
        self._clock = clock
        self._idle: int | None = None
        self._armed = False
        self._waiting_since: float | None = None

    def disarm(self) -> None:
        """Something else is about to program the chip, which may change the idle value too."""
        self._idle = None
        self._armed = False
        self._waiting_since = None

    def pressed_bits(self) -> int:
        if not self._armed and not self._arm():
            return 0
        value = self._chip.get(Register.BUTTONS)
        if value == self._idle:
            return 0
        # A press may start a program, so a single odd byte does not count.
        again = self._chip.get(Register.BUTTONS)
        if self._idle is None:
            self._idle = value if value == again else None
            return 0
        return (value ^ self._idle) & (again ^ self._idle)

    def _arm(self) -> bool:
        """The sequence begins with a reset, so it waits for a carriage on its way home."""
        Carriage(self._chip, self._hardware, self._clock).check_presence()
        status = self._chip.get(Register.CARRIAGE)
        if self._chip.guard.running or status not in (AT_HOME, STOPPED):
            if self._waiting_since is None:
                self._waiting_since = self._clock.now()
            if self._clock.now() - self._waiting_since < HOME_SECONDS / 2:
                return False
        self._chip.run(programs.put(*self._hardware.button_initialisation))
        self._armed = True
        return True
