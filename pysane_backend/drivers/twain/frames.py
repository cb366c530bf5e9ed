"""What travels over the pipes. csrc/twain/helper.h is the other end."""

import struct
from enum import IntEnum

HEADER = struct.Struct("<III")
"""Kind, id, length of the rest."""
MAX_LENGTH = (64 << 20) + 64


class Kind(IntEnum):
    LOAD = 1
    CALL = 2
    READ_BITMAP = 3
    FREE_BITMAP = 4
    UNLOAD = 5
    USB_REPLY = 6
    HELLO = 16
    REPLY = 17
    NOTICE = 18
    USB_REQUEST = 19
    WINDOW_TEXT = 20
    MESSAGE_BOX = 21
    CRASH = 22


class UsbOperation(IntEnum):
    OPEN = 0
    CLOSE = 1
    READ = 2
    WRITE = 3
    CONTROL = 4
    CANCEL = 5


USB_REQUEST = struct.Struct("<IIII")
"""Operation, file, IOCTL code (or the id to cancel), room for output. The input follows."""
USB_REPLY = struct.Struct("<II")
"""NTSTATUS, count of bytes. The output follows."""
CONTROL_BLOCK = struct.Struct("<HHHBB")
"""IO_BLOCK or IO_BLOCK_EX without its pointer: value, index, length, request, whether IN."""
