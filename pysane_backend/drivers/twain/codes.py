"""TWAIN's numbers, by the names of its specification without their prefixes."""

from enum import IntEnum

from pysane_backend import errors


class Dat(IntEnum):
    CAPABILITY = 0x1
    IDENTITY = 0x3
    PENDINGXFERS = 0x5
    SETUPMEMXFER = 0x6
    USERINTERFACE = 0x9
    IMAGEINFO = 0x101
    IMAGELAYOUT = 0x102
    IMAGEMEMXFER = 0x103
    IMAGENATIVEXFER = 0x104
    ENTRYPOINT = 0x403

    @property
    def group(self) -> int:
        return 2 if self.name.startswith("IMAGE") else 1


class Msg(IntEnum):
    GET = 0x1
    GETCURRENT = 0x2
    SET = 0x6
    RESET = 0x7
    XFERREADY = 0x101
    CLOSEDSREQ = 0x102
    CLOSEDSOK = 0x103
    OPENDS = 0x401
    CLOSEDS = 0x402
    DISABLEDS = 0x501
    ENABLEDS = 0x502
    ENDXFER = 0x701


class Result(IntEnum):
    SUCCESS = 0
    FAILURE = 1
    CHECKSTATUS = 2
    CANCEL = 3
    XFERDONE = 6


class Cap(IntEnum):
    XFERCOUNT = 0x1
    COMPRESSION = 0x100
    PIXELTYPE = 0x101
    UNITS = 0x102
    XFERMECH = 0x103
    FEEDERENABLED = 0x1002
    FEEDERLOADED = 0x1003
    AUTOFEED = 0x1007
    INDICATORS = 0x100B
    PAPERDETECTABLE = 0x100D
    UICONTROLLABLE = 0x100E
    DUPLEX = 0x1012
    DUPLEXENABLED = 0x1013
    BRIGHTNESS = 0x1101
    CONTRAST = 0x1103
    PHYSICALWIDTH = 0x1111
    PHYSICALHEIGHT = 0x1112
    XRESOLUTION = 0x1118
    YRESOLUTION = 0x1119
    BITORDER = 0x111C
    LIGHTPATH = 0x111E
    PIXELFLAVOR = 0x111F
    PLANARCHUNKY = 0x1120
    THRESHOLD = 0x1123
    BITDEPTH = 0x112B


BLACK_AND_WHITE, GRAY, RGB = 0, 1, 2
NATIVE, MEMORY = 0, 2

_CONDITIONS: dict[int, tuple[type[errors.ScanError], str]] = {
    2: (errors.NoMemoryError, "it is out of memory"),
    3: (errors.DeviceError, "it finds no scanner"),
    4: (errors.BusyError, "the scanner is in use"),
    5: (errors.DeviceError, "the operation failed"),
    6: (errors.UnsupportedError, "it lacks the capability"),
    9: (errors.UnsupportedError, "it does not know the operation"),
    10: (errors.InvalidError, "a value is out of range"),
    11: (errors.DeviceError, "it did not expect the operation now"),
    13: (errors.UnsupportedError, "it lacks the capability"),
    14: (errors.UnsupportedError, "the capability does not allow that"),
    15: (errors.InvalidError, "the capability depends on another"),
    20: (errors.JammedError, "the paper is jammed"),
    21: (errors.JammedError, "two sheets were fed at once"),
    23: (errors.DeviceError, "the scanner is offline"),
    24: (errors.CoverOpenError, "the cover is open"),
    29: (errors.NoDocumentsError, "the feeder is empty"),
}


def failure(action: str, result: int, condition: int) -> errors.ScanError:
    if result == Result.CANCEL:
        return errors.CancelledError("the TWAIN driver cancelled the scan")
    kind, cause = _CONDITIONS.get(condition, (errors.DeviceError, "it names no cause"))
    return kind(
        f"the TWAIN driver cannot {action}: {cause} (result {result}, condition {condition})"
    )
