"""What an INF file asks for: its models, and for one of them files and registry values."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pysane_backend.drivers.twain import paths, registry, wine
from pysane_backend.drivers.twain.inf import DIRECTORIES, Inf, Line
from pysane_backend.errors import InvalidError, UnsupportedError
from pysane_backend.usb.transport import UsbId

_PLATFORMS = {64: "amd64", 32: "x86"}
_HARDWARE_ID = re.compile(
    r"usb\\vid_([0-9a-f]{4})&pid_([0-9a-f]{4})(?:&rev_\w{4})?(?:&mi_([0-9a-f]{2}))?", re.IGNORECASE
)
_ROOTS = {
    "hkr": registry.DEVICE_KEY,
    "hkcr": "HKEY_CLASSES_ROOT",
    "hkcu": "HKEY_CURRENT_USER",
    "hklm": "HKEY_LOCAL_MACHINE",
    "hku": "HKEY_USERS",
}
_IS_BINARY, _DELETE, _KEY_ONLY = 0x1, 0x4, 0x2010
_TEXT_TYPES = {0: registry.TEXT, 1: registry.TEXT_LIST, 2: registry.EXPANDABLE_TEXT}
_BINARY_TYPES = {0: registry.BINARY, 1: registry.DWORD, 2: registry.NONE}
_ABSOLUTE = (-1, 65535)
_NOT_DONE = ("registerdlls", "updateinis", "renfiles", "copyinf")
_FROM_WINDOWS = re.compile(
    r".*\.(sys|vxd)|(sti|sti_ci|sticpl|stimon|wiafbdrv|twain|twain_32|twunk_16|twunk_32)\.\w+"
    r"|srgb color space profile\.icm",
    re.IGNORECASE,
)
"""Old INF files copy these from Windows' own disc. pyscan stands in for them, or needs none."""


class Model(NamedTuple):
    title: str
    vendor: str
    usb_id: UsbId
    interface: int | None
    """Of a device that is also a printer or a card reader."""
    bits: int
    section: str


@dataclass
class Package:
    model: Model
    files: dict[tuple[str, ...], Path] = field(default_factory=dict)
    """By their place on drive C."""
    entries: list[registry.Entry] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def data_sources(self) -> dict[tuple[str, ...], int]:
        """With their bits; 0 for one that cannot run, such as the 16-bit twin in an old driver."""
        found = {place: 0 for place in self.files if place[-1].lower().endswith(".ds")}
        for place in found:
            with suppress(InvalidError, UnsupportedError):
                found[place] = wine.bits_of(self.files[place])
        return found


def models(inf: Inf) -> list[Model]:
    """Those on USB, for 64 bits first."""
    found = []
    for bits, platform in _PLATFORMS.items():
        seen: set[str] = set()
        for maker in inf.lines("Manufacturer"):
            name, *decorations = maker.fields
            own = [d for d in decorations if d.lower().split(".")[0] in (f"nt{platform}", "nt")]
            own.sort(key=_windows_version, reverse=True)
            for section in [*(f"{name}.{decoration}" for decoration in own), name]:
                lines = () if section.casefold() in seen else inf.lines(section)
                seen.add(section.casefold())
                for line in lines:
                    for match in filter(None, map(_HARDWARE_ID.fullmatch, line.fields[1:])):
                        usb_id = UsbId(int(match[1], 16), int(match[2], 16))
                        interface = int(match[3], 16) if match[3] else None
                        names = (line.key or str(usb_id), maker.key or name)
                        found.append(Model(*names, usb_id, interface, bits, line.field(0)))
    return found


def _windows_version(decoration: str) -> list[int]:
    """Of `NTamd64.6.1` and the like. Windows takes the newest section that it can."""
    return [int(number) for number in re.findall(r"\.([0-9]{1,9})", decoration)]


def plan(inf: Inf, usb_id: UsbId, bits: int | None = None) -> Package:
    """The model's variant whose data source has the variant's own number of bits.

    The source loads the minidriver into its own process. So where a 64-bit section brings a
    32-bit source, as most do, the 32-bit section is the one that fits.
    """
    variants: dict[int, Model] = {}
    for model in models(inf):
        if model.usb_id == usb_id and bits in (None, model.bits):
            variants.setdefault(model.bits, model)
    if not variants:
        raise InvalidError(f"{inf.path} has no {f'{bits}-bit ' if bits else ''}driver for {usb_id}")
    packages, errors = [], []
    for model in variants.values():
        try:
            package = _Reader(inf, model).read()
            if model.bits in package.data_sources().values():
                return package
            packages.append(package)
        except InvalidError as error:
            errors.append(error)
    if not packages:
        raise errors[0]
    return packages[-1]


class _Reader:
    def __init__(self, inf: Inf, model: Model) -> None:
        self._inf = inf
        self._package = Package(model)
        platform = _PLATFORMS[model.bits]
        self._suffixes = (f".nt{platform}", ".nt", "")
        self._destinations = inf.table("DestinationDirs")
        self._disks = inf.table(f"SourceDisksNames.{platform}", "SourceDisksNames")
        self._origins = inf.table(f"SourceDisksFiles.{platform}", "SourceDisksFiles")
        self._done: set[tuple[str, str]] = set()

    def read(self) -> Package:
        name = self._package.model.section
        section = next((name + s for s in self._suffixes if name + s in self._inf), None)
        if section is None:
            raise InvalidError(f"{self._inf.path}: the section [{name}] is missing")
        self._install(section)
        return self._package

    def _install(self, section: str) -> None:
        sections = [section]
        for current in sections:
            for line in self._inf.lines(current):
                directive = (line.key or "").lower()
                if directive == "needs":  # Those of Windows' own sti.inf add nothing for us.
                    sections += [n for n in self._new(directive, line) if n in self._inf]
                else:
                    self._obey(directive, line)

    def _new(self, directive: str, line: Line) -> Iterator[str]:
        for name in line.fields:
            if name and (directive, name.casefold()) not in self._done:
                self._done.add((directive, name.casefold()))
                yield name

    def _obey(self, directive: str, line: Line) -> None:
        entries, key = self._package.entries, registry.DEVICE_KEY
        if directive in ("devicetype", "devicesubtype", "capabilities"):
            entries.append(registry.number(key, directive, self._inf.integer(line, 0)))
        elif directive == "propertypages":
            entries.append(registry.text(key, "PropertyPages", ",".join(line.fields)))
        elif directive in _NOT_DONE:
            self._package.remarks.append(f"line {line.number}: {line.key} is not carried out")
        elif directive in ("copyfiles", "addreg", "devicedata"):
            for name in self._new(directive, line):
                if directive == "copyfiles" and name.startswith("@"):
                    self._copy(line._replace(fields=[name[1:]]), "")
                elif name not in self._inf:
                    self._package.remarks.append(f"line {line.number}: [{name}] is missing")
                for item in self._inf.lines(name):
                    if directive == "copyfiles":
                        self._copy(item, name)
                    elif directive == "addreg":
                        entries += self._registry_entry(item)
                    elif item.key or re.match(r"1\s*=", item.field(1)):
                        entries.append(self._device_data(item))

    def _copy(self, line: Line, section: str) -> None:
        name, origin = line.field(0), line.field(1) or line.field(0)
        folder = self._destination(section)
        try:
            place = paths.components(f"{folder}\\{name}")
            if not place or not paths.components(name):
                raise InvalidError("a file has no name")
            if found := self._find(origin):
                self._package.files[tuple(place)] = found
                if name.lower().endswith(".sys") and name.lower() != "usbscan.sys":
                    self._package.remarks.append(f"{name} is a kernel driver, and will not run")
        except InvalidError as error:
            raise self._inf.error(line.number, str(error)) from None

    def _destination(self, section: str) -> str:
        """From the root of drive C."""
        known = self._destinations
        line = known.get(section.casefold()) or known.get("defaultdestdir") or Line(0, "", ["11"])
        number = self._inf.integer(line, 0)
        if number not in (*DIRECTORIES, *_ABSOLUTE):
            raise self._inf.error(line.number, f"the directory id {number} is not supported")
        folder = f"{DIRECTORIES.get(number, '')}\\{line.field(1)}".lstrip("\\")
        if not folder.lower().startswith("c:"):
            raise self._inf.error(line.number, f"the folder {folder} is not on drive C")
        return folder[2:]

    def _find(self, name: str) -> Path | None:
        """None for a file of Windows that the driver does not bring."""
        root = self._inf.path.parent
        origin = self._origins.get(name.casefold(), Line(0, None, []))
        disk = self._disks.get(origin.field(0).casefold(), Line(0, None, []))
        stated = paths.components(f"{disk.field(3)}\\{origin.field(1)}\\{name}")
        # People also unpack a driver into one flat folder.
        for parts in (stated, stated[-1:]):
            if (path := paths.locate(root, parts)).is_file():
                return path
        if _FROM_WINDOWS.fullmatch(name):
            return None
        packed = paths.locate(root, [*stated[:-1], name[:-1] + "_"]) if stated else root
        if packed.is_file():
            raise InvalidError(f"{packed} is compressed; unpack it with cabextract or msexpand")
        raise InvalidError(f"{'/'.join(stated)} is not in {root}; unpack the whole driver there")

    def _registry_entry(self, line: Line) -> Iterator[registry.Entry]:
        if line.field(0).lower() not in _ROOTS:
            raise self._inf.error(line.number, f"{line.field(0)!r} is no root of the registry")
        key = "\\".join([_ROOTS[line.field(0).lower()], *filter(None, line.field(1).split("\\"))])
        name, flags, values = line.field(2), self._inf.integer(line, 3), line.fields[4:]
        if flags & _DELETE:
            return
        if flags & _KEY_ONLY or len(line.fields) < 3:
            yield registry.Entry(key, None)
        elif not flags & _IS_BINARY:
            kind = _TEXT_TYPES.get(flags >> 16, registry.TEXT)
            is_list = kind == registry.TEXT_LIST
            value = "".join(f"{item}\0" for item in values) if is_list else line.field(4)
            yield registry.text(key, name, value, kind)
        elif flags >> 16 == 1 and len(values) <= 1:
            yield registry.number(key, name, self._inf.integer(line, 4))
        else:
            kind = _BINARY_TYPES.get(flags >> 16, flags >> 16 & 0xFFFF)
            yield registry.Entry(key, name, kind, self._bytes(line, values))

    def _device_data(self, line: Line) -> registry.Entry:
        """`name = text`, or `name,1 = bytes`."""
        if line.key:
            return registry.text(registry.DEVICE_DATA_KEY, line.key, ",".join(line.fields))
        data = self._bytes(line, [line.field(1).partition("=")[2].strip(), *line.fields[2:]])
        return registry.Entry(registry.DEVICE_DATA_KEY, line.field(0), registry.BINARY, data)

    def _bytes(self, line: Line, words: list[str]) -> bytes:
        if not all(re.fullmatch(r"((0x)?[0-9a-f]{1,8})?", word.lower()) for word in words):
            raise self._inf.error(line.number, "expected bytes in hexadecimal")
        return bytes(int(word, 16) & 0xFF for word in words if word)
