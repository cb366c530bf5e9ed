"""A USB recording in any format that we read, as a stream of transfers."""

import gzip
import io
import os
import stat
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from pysane_backend.capture.formats import hexlog, pcap, sniffusb, usbmon, usbpcap
from pysane_backend.capture.formats.events import Event, Note, paired
from pysane_backend.capture.transfer import Transfer
from pysane_backend.errors import InvalidError
from pysane_backend.text import detect_encoding

_BUFFER = 1 << 20
_MAX_NOTES = 20


class Recording:
    """Each iteration reads the file anew, in constant memory."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        self.notes: list[str] = []
        """The flaws found so far, one line each."""

    def note(self, message: str) -> None:
        if message not in self.notes and len(self.notes) <= _MAX_NOTES:
            self.notes.append(message if len(self.notes) < _MAX_NOTES else "there are more flaws")

    def __iter__(self) -> Iterator[Transfer]:
        try:
            # O_NONBLOCK: opening a named pipe must not hang the frontend.
            descriptor = os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise InvalidError(f"{self.path}: {error.strerror}") from error
        try:
            if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                raise InvalidError("not a regular file")
            with open(descriptor, "rb", _BUFFER, closefd=False) as file:
                yield from read_transfers(file, self.note)
        except InvalidError as error:
            raise InvalidError(f"{self.path}: {error}") from error
        finally:
            os.close(descriptor)


def read_transfers(file: BinaryIO, note: Note) -> Iterator[Transfer]:
    """The transfers of all devices in a seekable file. Its content tells the format."""
    is_gzip = file.read(2) == b"\x1f\x8b"

    def from_start() -> BinaryIO:
        file.seek(0)
        return io.BufferedReader(_Unzipped(file, note), _BUFFER) if is_gzip else file

    head = from_start().read(_BUFFER)
    if pcap.is_pcap(head):
        yield from paired(_usb_events(from_start(), note))
        return
    encoding = detect_encoding(head)
    sample = head.decode(encoding, "replace").replace("\r", "\n")
    text = io.TextIOWrapper(from_start(), encoding, "replace")
    try:
        if sniffusb.SIGNATURE.search(sample):
            yield from paired(sniffusb.events(text, note))
        elif hexlog.SIGNATURE.search(sample):
            yield from hexlog.transfers(text, note)
        elif not head:
            raise InvalidError("the file is empty")
        else:
            raise InvalidError("not a USB recording (pcap, pcapng or a SniffUSB log)")
    finally:
        text.detach()


def _usb_events(stream: BinaryIO, note: Note) -> Iterator[Event]:
    windows = usbpcap.Parser()
    foreign, has_usb = None, False
    for link, time, packet in pcap.packets(stream, note):
        try:
            if link.type in usbmon.HEADER_SIZES:
                if event := usbmon.parse(link, time, packet):
                    yield event
            elif link.type == usbpcap.LINK_TYPE:
                yield from windows.parse(time, packet)
            else:
                foreign = link.type
                continue
        except struct.error:
            note("some packets are too short for their USB header, and were left out")
            continue
        has_usb = True
    if foreign is not None and not has_usb:
        raise InvalidError(f"recorded neither from usbmon nor from USBPcap (link type {foreign})")


class _Unzipped(io.RawIOBase):
    """A gzip file that simply ends where it was cut off."""

    def __init__(self, file: BinaryIO, note: Note) -> None:
        self._archive = gzip.GzipFile(fileobj=file, mode="rb")
        self._note = note

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._archive.read1(len(buffer))
        except EOFError:
            self._note("the gzip file is cut off")
            return 0
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InvalidError(f"the gzip file is damaged: {error}") from error
        buffer[: len(data)] = data
        return len(data)
