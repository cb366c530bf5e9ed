"""The limits that every command passes just before the wire, whoever built it.

The scanner has a home sensor and nothing else: only the programmed counts keep the carriage
from the far end.
"""

from pysane_backend.drivers.canon.protocol import (
    AT_HOME,
    Command,
    Get,
    Register,
    Set,
    Target,
    WriteBlock,
    starts_motor,
)
from pysane_backend.drivers.canon.setups import Hardware, Setup
from pysane_backend.drivers.canon.state import (
    HOMING,
    LONG_SLOPE_ADDRESSES,
    SCANNING,
    SHORT_SLOPE_ADDRESSES,
    ChipState,
    Run,
)
from pysane_backend.errors import UnsafeCommandError

_CURRENTS = range(Register.CURRENTS_A, Register.CURRENTS_B.span.stop)
_MOTION = {*range(0x10, 0x46), *Register.LINE_PERIOD.span, *Register.LINE_COUNT.span}
_NEEDED = (Register.MOTOR_MODE, Register.HALF_STEPS, Register.FEED_STEPS, Register.LINE_COUNT)
_LONG_PAIRS = (Register.LONG_PAIRS_A, Register.LONG_PAIRS_B, Register.LONG_PAIRS_C)
_SHORT_PAIRS = (Register.SHORT_PAIRS_A, Register.SHORT_PAIRS_B)


class Guard:
    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self._state = ChipState()
        self._at_home = False
        self.running: Run | None = None
        """The run that may still be moving the carriage."""

    def admit(self, command: Command) -> None:
        """Raise UnsafeCommandError, or take it that the command may reach the chip."""
        register, value = (command.register, command.value) if isinstance(command, Set) else (-1, 0)
        if register in _CURRENTS and value > self._hardware.peak_current:
            limit = self._hardware.peak_current
            raise UnsafeCommandError(f"motor current {value:02x} is above this model's {limit:02x}")
        moves = register in _MOTION or isinstance(command, WriteBlock) or starts_motor(command)
        if moves and self.running:
            raise UnsafeCommandError("the motor may be running: reset the chip first")
        if starts_motor(command):
            run = self._state.run()
            self._check_start(run)
            self.running, self._at_home = run, False

    def completed(self, command: Command, reply: bytes) -> None:
        self._state.apply(command)
        if command == Set(Register.RESET, 1):
            self.running = None
        elif command == Get(Register.CARRIAGE) and not (self.running and self.running.forward):
            self._at_home = reply[0] == AT_HOME
            if self._at_home:
                self.running = None

    def _check_start(self, run: Run) -> None:
        unset = [n for name in _NEEDED for n in name.span if n not in self._state.registers]
        if unset:
            raise UnsafeCommandError(
                f"the motor cannot start before register {unset[0]:02x} is set"
            )
        if run.forward and not self._at_home:
            raise UnsafeCommandError("a forward run needs register 46 to have read 08 (at home)")
        known = self._hardware.scans if run.forward else (self._hardware.home,)
        setup = next((setup for setup in known if self._has_speed_of(setup, run)), None)
        if setup is None:
            raise UnsafeCommandError("line period and slope table are no known pair of this model")
        feed, lines = self._state[Register.FEED_STEPS], self._state[Register.LINE_COUNT]
        if feed > setup.feed_steps or lines > setup.line_count:
            raise UnsafeCommandError(
                f"the run is longer than the bed: the limits are {setup.feed_steps} steps of feed "
                f"and a line count of {setup.line_count}"
            )
        if self._state[Register.MOTOR_MODE] not in (SCANNING, HOMING):
            raise UnsafeCommandError("the motor mode is neither that of a scan nor of a home run")
        if not self._has_tables_of(setup):
            raise UnsafeCommandError("the slopes and currents are not those of this line period")
        for pins in (Register.SENSOR_PINS, Register.MOTOR_PINS):
            value = self._state.registers.get(pins)
            if value is not None and value not in self._hardware.pin_values(pins):
                raise UnsafeCommandError(
                    f"this model is not known to run with {pins:02x}={value:02x}"
                )

    def _has_tables_of(self, setup: Setup) -> bool:
        state, currents = self._state, int.from_bytes(setup.currents.table())
        slopes = (
            (setup.slope, LONG_SLOPE_ADDRESSES, _LONG_PAIRS),
            (setup.slope.shortened(), SHORT_SLOPE_ADDRESSES, _SHORT_PAIRS),
        )
        return state[Register.CURRENTS_A] == state[Register.CURRENTS_B] == currents and all(
            {state.memory.get((Target.TABLES, address)) for address in addresses} == {slope.table()}
            and {state[count] for count in counts} == {slope.used // 2}
            for slope, addresses, counts in slopes
        )

    def _has_speed_of(self, setup: Setup, run: Run) -> bool:
        return (
            run.dpi == setup.dpi
            and run.sensor_dpi == setup.sensor_dpi
            and self._state[Register.LINE_PERIOD] == setup.line_period
            and self._state[Register.LONG_PAIRS_A] == setup.slope.used // 2
            and self._state.cruise_ticks() == int(setup.slope.cruise)
        )
