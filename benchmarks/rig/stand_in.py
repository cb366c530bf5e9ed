"""Serves a simulated scanner to programs that load the libusb stand-in.

umockdev takes about 1 ms for a transfer, so it would mostly measure their number.
"""

import socket
import struct
import subprocess
import threading
from pathlib import Path

from pysane_backend.simulate.device import SimulatedDevice
from pysane_backend.usb.transport import Setup, UsbTimeoutError

_REQUEST = struct.Struct("<BBBxHHiI")
_DESCRIPTORS, _CONTROL, _BULK = range(3)
_ERROR_TIMEOUT = -7


def compile_c(source: str, output: Path, *flags: str) -> Path:
    warnings = ("-Wall", "-Wextra", "-Werror", "-Wno-unused-parameter")
    path = Path(__file__).with_name(source)
    subprocess.run(["cc", "-O2", *warnings, path, "-o", output, *flags], check=True)
    return output


class StandInBus:
    """One client at a time."""

    device: SimulatedDevice

    def __init__(self, directory: Path) -> None:
        library = compile_c(
            "libusb_stand_in.c",
            directory / "libusb-1.0.so.0",
            *("-shared", "-fPIC", "-Wl,-soname,libusb-1.0.so.0"),
            "-Wno-missing-field-initializers",
        )
        path = str(directory / "bus")
        self.environment = {"LD_PRELOAD": str(library), "PYSCAN_STAND_IN": path}
        self._listener = socket.create_server(path, family=socket.AF_UNIX)
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            client, _ = self._listener.accept()
            threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with client, client.makefile("rb") as stream:
            while header := stream.read(_REQUEST.size):
                kind, direction, request, value, index, length, timeout = _REQUEST.unpack(header)
                sent = None if direction & 0x80 else stream.read(length)
                setup = Setup(direction, request, value, index)
                try:
                    reply = self._transfer(kind, setup, sent, length, timeout / 1000)
                    result = len(reply) if sent is None else length
                except UsbTimeoutError:
                    reply, result = b"", _ERROR_TIMEOUT
                client.sendall(struct.pack("<i", result) + reply)

    def _transfer(
        self, kind: int, setup: Setup, sent: bytes | None, length: int, timeout: float
    ) -> bytes:
        device, endpoint = self.device, setup.request_type
        if kind == _DESCRIPTORS:
            return device.descriptors()
        if sent is None:
            if kind == _CONTROL:
                return device.control_in(setup, length, timeout)
            return device.read(endpoint, length, timeout)
        if kind == _CONTROL:
            device.control_out(setup, sent, timeout)
        elif kind == _BULK:
            device.write(endpoint, sent, timeout)
        else:
            device.clear_halt(setup.w_index)
        return b""
