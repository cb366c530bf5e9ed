"""The commands that set up and start a run, in the order in which SANE 1.2.1 sends them."""

from collections.abc import Iterator
from typing import TypeAlias

from pysane_backend.drivers.canon.protocol import Command, Register, Set, Target, WriteBlock
from pysane_backend.drivers.canon.setups import REGISTERS_04, Hardware, Setup, Writes
from pysane_backend.drivers.canon.state import (
    COLORS,
    HOMING,
    LONG_SLOPE_ADDRESSES,
    SCANNING,
    SHADING_BIT,
    SHORT_SLOPE_ADDRESSES,
)
from pysane_backend.drivers.canon.tables import Currents

Program: TypeAlias = Iterator[Command]

_GAMMA_ADDRESSES = (0x000, 0x100, 0x200)
_SHADING_ADDRESSES = (0x000000, 0x00B000, 0x016000, 0x021000)
_LED_TIMES = (Register.RED_TIME, Register.GREEN_TIME, Register.BLUE_TIME, Register.INFRARED_TIME)
_RED_GREEN_BLUE = 0x07
_HOME_CELLS = 128
_OPEN_DATA_PORT: Writes = ((0x239, 0x40), (0x238, 0x89), (0x23C, 0x2F), (0x264, 0x20))


def put(*writes: tuple[int, ...]) -> Program:
    for register, *values in writes:
        span = register.span if isinstance(register, Register) else (register,)
        for value in values:
            yield from map(Set, span, value.to_bytes(len(span)))


def scan(hardware: Hardware, setup: Setup, first_cell: int, cells: int) -> Program:
    """A forward run over the whole bed, and the switch to its image data."""
    idle = ((0x80, 0x12), (Register.MOTOR_MODE, 0xC1))
    yield from put(*idle, *idle, (Register.SENSOR_PINS, 0xF8), *idle)
    yield from put((0x01, 0x29), *REGISTERS_04, (0x01, 0x29))
    for curves in ((hardware.gamma,) * COLORS, setup.second_gamma):
        for address, curve in zip(_GAMMA_ADDRESSES, curves, strict=False):
            yield from _block(Target.GAMMA, address, curve.table())
    yield from _sensor(hardware, setup, first_cell, cells, hardware.lamp_pins)
    if setup.shading:
        for address in _SHADING_ADDRESSES:
            yield from _block(Target.TABLES, address, setup.shading.table())
    yield from _motor(setup)
    yield from put(*hardware.start_pins)
    yield from _start(hardware, SCANNING)
    yield from put(*_select(Target.IMAGE, 16), *_OPEN_DATA_PORT)


def home_run(hardware: Hardware) -> Program:
    """Backwards until the home sensor answers, or the steps are used up."""
    yield from _sensor(hardware, hardware.home, hardware.home.left_edge, _HOME_CELLS, ())
    yield from _motor(hardware.home)
    yield from _start(hardware, HOMING)


def _sensor(hardware: Hardware, setup: Setup, first: int, cells: int, lamp: Writes) -> Program:
    reduction_bits = setup.reduction.bit_length() - 1
    yield from put(
        *setup.sensor_pins,
        (Register.PIXEL_MODE, reduction_bits),
        (0x07, 0, 0),
        (Register.FIRST_CELL, first),
        (Register.LAST_CELL, first + cells - 1),
        (0xA0, 0x1D),
        *enumerate(setup.register_a1.to_bytes(3), 0xA1),
        *((0x64, 0), (0x65, 0)),
        (Register.LINE_PERIOD, setup.line_period),
        (0x50, 4, 4),
        *lamp,
        (Register.LEDS, _RED_GREEN_BLUE),
        *((register, hardware.registers_5a) for register in range(0x5A, 0x5E)),
        *zip(_LED_TIMES, setup.led_times, strict=True),
        *((0x5E, 2), (0x5F, 0, 3), (0x60, *[hardware.register_60] * 4), (0x50, 4)),
        (Register.LEDS, _RED_GREEN_BLUE),
        *hardware.sensor_timing,
        (0x80, 0x12, 0x12),
        (Register.PIXEL_MODE, reduction_bits | (SHADING_BIT if setup.shading else 0)),
    )


def _motor(setup: Setup) -> Program:
    long, short = setup.slope, setup.slope.shortened()
    yield from put(
        (0x10, 5, 5),
        *(setup.motor_pins or ((0x10, 5),)),
        (0x10, 5),
        (Register.MOTOR_MODE, *setup.motor_modes),
        (Register.LONG_PAIRS_A, long.used // 2),
        (0x13, 0 if setup.second_gamma else long.used // 2),
        (Register.LONG_PAIRS_B, long.used // 2),
        (Register.SHORT_PAIRS_B, short.used // 2),
        (Register.LONG_PAIRS_C, long.used // 2),
        (Register.SHORT_PAIRS_A, short.used // 2),
        (Register.FEED_STEPS, setup.feed_steps),
        (Register.LINE_COUNT, setup.line_count),
        *((0x1A, 0), (0x1B, 0), (0x1C, 2), (0x15, 0x80), (0x14, 0x7C), (0x17, 1)),
        *((0x43, 0x1C), (0x44, 0x9C), (0x45, 0x38)),
    )
    yield from _currents(setup.currents)
    yield from put((0xCA, 0, 0, 0), (Register.HALF_STEPS, int(setup.dpi > 600)))
    for slope, addresses in ((long, LONG_SLOPE_ADDRESSES), (short, SHORT_SLOPE_ADDRESSES)):
        table = slope.table()
        for address in addresses:
            yield from _block(Target.TABLES, address, table)


def _currents(currents: Currents) -> Program:
    table = currents.table()
    a, b = Register.CURRENTS_A, Register.CURRENTS_B
    order = [(winding, step) for winding in (a, b) for step in range(16)]
    if currents.sine:  # Written from both ends inwards.
        order = [(a, 0), (b, 0)]
        for step in range(1, 9):
            order += [(a, step), (b, step), (b, 16 - step), (a, 16 - step)]
    return (Set(winding + step, table[step]) for winding, step in order)


def _start(hardware: Hardware, mode: int) -> Program:
    return put(
        (0x10, 5),
        (Register.MOTOR_MODE, mode),
        (0x60, hardware.register_60),
        (0x80, 0x12),
        (Register.START, 1),
    )


def _select(target: Target, length: int) -> Writes:
    return (Register.TARGET, 1), (0x230, 0x11), (Register.TARGET, target), (Register.LENGTH, length)


def _block(target: Target, address: int, data: bytes) -> Program:
    yield from put(*_select(target, len(data)), (Register.ADDRESS, address), *_OPEN_DATA_PORT)
    yield WriteBlock(data)
