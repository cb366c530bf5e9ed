"""Errors, each with the SANE status that a frontend sees."""

import errno
from enum import IntEnum


class Status(IntEnum):
    GOOD = 0
    UNSUPPORTED = 1
    CANCELLED = 2
    DEVICE_BUSY = 3
    INVAL = 4
    EOF = 5
    JAMMED = 6
    NO_DOCS = 7
    COVER_OPEN = 8
    IO_ERROR = 9
    NO_MEM = 10
    ACCESS_DENIED = 11


class ScanError(Exception):
    """Base of all our errors. The message is one line that names the cause."""

    status = Status.IO_ERROR


class DeviceError(ScanError):
    """The scanner failed, or answered something that it should not."""


class UnsafeCommandError(ScanError):
    """A safety limit stopped a command just before the wire."""


class UnsupportedError(ScanError):
    status = Status.UNSUPPORTED


class CancelledError(ScanError):
    status = Status.CANCELLED

    def __init__(self, message: str = "the scan was cancelled") -> None:
        super().__init__(message)


class BusyError(ScanError):
    status = Status.DEVICE_BUSY


class InvalidError(ScanError):
    """A name, value or file that cannot be used."""

    status = Status.INVAL


class JammedError(ScanError):
    status = Status.JAMMED


class NoDocumentsError(ScanError):
    status = Status.NO_DOCS

    def __init__(self, message: str = "the feeder is empty") -> None:
        super().__init__(message)


class CoverOpenError(ScanError):
    status = Status.COVER_OPEN


class NoMemoryError(ScanError):
    status = Status.NO_MEM


class AccessDeniedError(ScanError):
    status = Status.ACCESS_DENIED


def status_of(error: BaseException) -> Status:
    if isinstance(error, ScanError):
        return error.status
    if isinstance(error, MemoryError):
        return Status.NO_MEM
    if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EPERM):
        return Status.ACCESS_DENIED
    return Status.IO_ERROR


def describe(error: BaseException) -> str:
    """The cause of any exception, for a person."""
    if isinstance(error, ScanError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory"
    return f"{type(error).__name__}: {error}"
