"""The film scanners' options. Those that stock pieusb has too keep its names."""

from pysane_backend.drivers import film_options
from pysane_backend.drivers import standard_options as standard
from pysane_backend.drivers.pie import protocol
from pysane_backend.drivers.pie.models import PieModel
from pysane_backend.drivers.pie.request import Bed, Exposure
from pysane_backend.drivers.pie.safety import MIN_DPI
from pysane_backend.options import Kind, Option, Range, Settings, Unit

INFRARED, RGBI = "Infrared", "RGBI"
BUTTON = "scan"

_SENSOR_GROUP = "Sensor"
_COLORS = {"r": "red", "g": "green", "b": "blue", "i": "infrared"}


def declare(model: PieModel, bed: Bed, has_infrared: bool) -> list[Option]:
    # RGBI comes last: most frontends cannot show it.
    modes = [standard.COLOR, standard.GRAY, *([INFRARED, RGBI] if has_infrared else [])]
    return [
        standard.source([standard.TRANSPARENCY]),
        standard.mode(modes),
        standard.depth(),
        standard.resolution(Range(MIN_DPI, bed.max_dpi, 1), MIN_DPI),
        standard.preview(),
        *(_magazine_options() if model.magazine else []),
        *standard.geometry(*bed.size_mm),
        *film_options.film(has_infrared),
        *film_options.exposure(),
        *film_options.tone(),
        *film_options.gamma_tables(),
        *_sensor_options(model),
        standard.button(BUTTON, "Scan button"),
    ]


def _magazine_options() -> list[Option]:
    return [
        Option(
            "advance",
            "Advance the magazine",
            "Moves on to the next slide after each scan that is not a preview.",
            Kind.FLAG,
            True,
        ),
        Option(
            "slides",
            "Slides in the magazine",
            "A batch ends after this many, unless the scanner reports the end earlier.",
            Kind.INTEGER,
            50,
            Range(1, 100, 1),
        ),
    ]


def _sensor_options(model: PieModel) -> list[Option]:
    flags = (
        ("correct-shading", "Correct shading", "Evens out the stripes of lamp and sensor.", True),
        ("shading-analysis", "Calibrate anew", "Calibrates although the last result fits.", False),
        ("sharpen", "Quality mode", "The scanner's own quality mode, which is slower.", False),
        ("fast-infrared", "Fast infrared", "A quicker infrared pass, without quality mode.", False),
    )
    numbers = [
        ("gain", "Gain", -1, protocol.MAX_GAIN, Unit.NONE),
        ("offset", "Offset", -1, 255, Unit.NONE),
    ]
    if not model.relative_exposure:
        numbers.insert(0, ("exposure-time", "Exposure", 0, protocol.MAX_EXPOSURE, Unit.MICROSECOND))
    return [
        Option(name, title, description, Kind.FLAG, default, group=_SENSOR_GROUP, advanced=True)
        for name, title, description, default in flags
    ] + [
        Option(
            f"{name}-{letter}",
            f"{title}, {color}",
            f"The sensor's {title.lower()} for {color}. With {automatic} it is chosen for you.",
            Kind.INTEGER,
            automatic,
            Range(automatic, highest, 1),
            unit,
            _SENSOR_GROUP,
            advanced=True,
        )
        for name, title, automatic, highest, unit in numbers
        for letter, color in _COLORS.items()
    ]


def manual_exposure(settings: Settings) -> Exposure:
    def given(name: str, automatic: int) -> tuple[int | None, ...]:
        keys = [f"{name}-{letter}" for letter in _COLORS]
        values = [settings.integer(key) if key in settings else automatic for key in keys]
        return tuple(None if value == automatic else value for value in values)

    return Exposure(
        times=given("exposure-time", 0), gains=given("gain", -1), offsets=given("offset", -1)
    )
