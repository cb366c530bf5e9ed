"""The options of the LiDE flatbeds, and what the host does with their rows."""

from collections.abc import Generator, Iterable, Sequence, Set

from pysane_backend.drivers import standard_options as standard
from pysane_backend.drivers.canon.acquire import Acquisition
from pysane_backend.drivers.canon.buttons import Buttons, button_names
from pysane_backend.drivers.canon.calibration import Calibrations
from pysane_backend.drivers.canon.carriage import Carriage
from pysane_backend.drivers.canon.chip import Chip
from pysane_backend.drivers.canon.models import CanonModel
from pysane_backend.drivers.canon.safety import Guard
from pysane_backend.drivers.canon.setups import HARDWARE
from pysane_backend.drivers.canon.window import BED_HEIGHT, BED_WIDTH, SMALLEST_SIDE, Window
from pysane_backend.drivers.driver import Driver
from pysane_backend.drivers.family import Connection
from pysane_backend.drivers.standard_options import COLOR, GRAY, LINEART, Area
from pysane_backend.frame import Band, Frame, Page
from pysane_backend.imaging.tone import Tone, paper_finish, to_gray
from pysane_backend.imaging.white_sheet import Gains, apply_gains
from pysane_backend.job import Job
from pysane_backend.options import Kind, Option, Settings

_CALIBRATE = Option(
    "calibrate",
    "Apply calibration",
    "Evens out vertical bands with what `pyscan calibrate` has stored, if it has been run.",
    Kind.FLAG,
    True,
    group=standard.ENHANCEMENT_GROUP,
)


class CanonDriver(Driver):
    def __init__(self, model: CanonModel, connection: Connection) -> None:
        self.hardware = HARDWARE[model.name]
        self.resolutions = tuple(setup.dpi for setup in self.hardware.scans)
        self.calibrations = Calibrations(model.name, connection.unit, connection.has_twin)
        options = [
            standard.source([standard.FLATBED]),
            standard.mode([COLOR, GRAY, LINEART]),
            standard.resolution(self.resolutions, 300),
            standard.preview(),
            *standard.geometry(BED_WIDTH, BED_HEIGHT),
            standard.gamma(1.0),
            standard.brightness(),
            standard.contrast(),
            standard.threshold(75.0),
            _CALIBRATE,
        ]
        self._button_names = button_names(connection.section, [option.name for option in options])
        self._options = options + [
            standard.button(name, name.replace("-", " ").capitalize())
            for name in self._button_names
        ]
        self.chip = Chip(connection.transport, connection.clock, Guard(self.hardware))
        self.carriage = Carriage(self.chip, self.hardware, connection.clock)
        self._buttons = Buttons(self.chip, self.hardware, connection.clock)

    def options(self) -> Sequence[Option]:
        return self._options

    def estimate(self, settings: Settings) -> Frame:
        window = self._window(settings)
        channels, depth = standard.channels_and_depth(settings)
        return Frame(window.width, window.height, channels, depth, window.setup.dpi)

    def scan(self, job: Job) -> Generator[Page, None, None]:
        settings = job.settings
        Area.of(settings).require_at_least(SMALLEST_SIDE)
        window = self._window(settings)
        gains = self.calibrations.load(window.setup.dpi) if settings.flag("calibrate") else None
        if gains is not None:
            window = window.on_pixel_grid()
            columns = range(window.first_column, window.first_column + window.width)
            gains = gains.take(columns, axis=0, mode="clip")
        self._buttons.disarm()
        with Acquisition(self.chip, self.hardware, window, job) as acquisition:
            acquisition.start()
            yield Page(self.estimate(settings), _developed(acquisition.bands(), gains, settings))

    def pressed_buttons(self) -> Set[str]:
        bits = self._buttons.pressed_bits()
        return {name for bit, name in enumerate(self._button_names) if bits >> bit & 1}

    def _window(self, settings: Settings) -> Window:
        dpi = min(self.resolutions) if settings.flag("preview") else settings.integer("resolution")
        return Window.of(Area.of(settings), self.hardware.scan_at(dpi))


def _developed(
    bands: Iterable[Band], gains: Gains | None, settings: Settings
) -> Generator[Band, None, None]:
    threshold = settings.number("threshold") if settings["mode"] == LINEART else None
    finish = paper_finish(Tone.of(settings), threshold)
    for band in bands:
        if gains is not None:
            band = apply_gains(band, gains)
        yield finish(band if settings["mode"] == COLOR else to_gray(band))
