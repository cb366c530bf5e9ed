"""A Transport that misbehaves at one chosen transfer."""

import random
from enum import Enum
from typing import NamedTuple

from pysane_backend.usb.transport import (
    Transport,
    UnpluggedError,
    UsbStallError,
    UsbTimeoutError,
)


class Fault(Enum):
    UNPLUG = "this and all later transfers fail at once"
    SILENCE = "this and all later transfers time out"
    TIMEOUT = "the transfer times out, and never reached the scanner"
    LOST = "the transfer times out, although the scanner carried it out"
    STALL = "the endpoint halts until the host clears it"
    SHORT = "the reply's end is lost"
    SPLIT = "the reply's end comes with the next read"
    GARBAGE = "the reply is random bytes"


OF_REPLIES = (Fault.SHORT, Fault.SPLIT, Fault.GARBAGE)


class Step(NamedTuple):
    target: object
    """A Setup, or an endpoint."""
    is_read: bool
    data: bytes | None
    """None if the transfer failed."""


class Faulty(Transport):
    def __init__(self, device, fault=None, at=None, fill=None):
        """With `fill`, garbage is that byte over and over."""
        self._fill = fill
        self._device, self._fault, self._at = device, fault, at
        self.steps = []
        self._halted = set()
        self._held_back = {}

    def heal(self):
        self._fault = None

    def has_passed(self, number):
        """An `is_cancelled` that turns true with that transfer."""
        return lambda: len(self.steps) > number

    def _has_failed(self, kind):
        return self._fault is kind and len(self.steps) > self._at

    def _transfer(self, target, sent, timeout, action):
        number = len(self.steps)
        fault = self._fault if number == self._at else None
        self.steps.append(Step(target, sent is None, None))
        if self._has_failed(Fault.UNPLUG):
            raise UnpluggedError("injected")
        if fault is Fault.STALL or target in self._halted:
            self._halted |= {target} if isinstance(target, int) else set()
            raise UsbStallError("injected")
        if fault in (Fault.TIMEOUT, Fault.LOST) or self._has_failed(Fault.SILENCE):
            if fault is Fault.LOST:
                action()
            self._device.clock.sleep(timeout)
            raise UsbTimeoutError("injected")
        reply = self._held_back.pop(target, None) or action()
        self.steps[number] = Step(target, sent is None, reply if sent is None else sent)
        if fault is Fault.GARBAGE:
            if self._fill is not None:
                return bytes([self._fill]) * len(reply)
            return random.Random(number).randbytes(len(reply))
        if fault in (Fault.SHORT, Fault.SPLIT):
            cut = random.Random(number).randrange(len(reply))
            # A control reply comes in one piece, but an empty one has taken nothing.
            if fault is Fault.SPLIT if isinstance(target, int) else not cut:
                self._held_back[target] = reply[cut:]
            return reply[:cut]
        return reply

    def control_in(self, setup, length, timeout):
        return self._transfer(
            setup, None, timeout, lambda: self._device.control_in(setup, length, timeout)
        )

    def control_out(self, setup, data, timeout):
        self._transfer(setup, data, timeout, lambda: self._device.control_out(setup, data, timeout))

    def write(self, endpoint, data, timeout):
        self._transfer(endpoint, data, timeout, lambda: self._device.write(endpoint, data, timeout))

    def read(self, endpoint, length, timeout):
        return self._transfer(
            endpoint, None, timeout, lambda: self._device.read(endpoint, length, timeout)
        )

    def clear_halt(self, endpoint):
        if self._has_failed(Fault.UNPLUG):
            raise UnpluggedError("injected")
        self._halted.discard(endpoint)
        self._held_back.pop(endpoint, None)
        self._device.clear_halt(endpoint)

    def descriptors(self):
        return self._device.descriptors()

    def claim(self, interface):
        self._device.claim(interface)

    def close(self):
        self._device.close()
