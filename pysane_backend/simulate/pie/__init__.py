"""A strict model of the PIE film scanners."""

from collections.abc import Sequence

from pysane_backend.clock import Clock, VirtualClock
from pysane_backend.config import Section
from pysane_backend.drivers.pie.models import PieModel
from pysane_backend.frame import Band
from pysane_backend.simulate.pie import film
from pysane_backend.simulate.pie.bridge import SimulatedPie
from pysane_backend.simulate.pie.firmware import Firmware
from pysane_backend.simulate.pie.sensor import Sensor
from pysane_backend.simulate.pie.specs import COLD_HARDWARE, HARDWARE, INSTANT, Timing, spec_of

_SAMPLE_SLIDES = 3


def create(model: PieModel, section: Section, clock: Clock) -> SimulatedPie:
    # Virtual time is free, so there the driver meets every wait.
    timing = COLD_HARDWARE if isinstance(clock, VirtualClock) else INSTANT
    timing = HARDWARE if section.flag("paced") else timing
    if "capture" in section:
        from pysane_backend.simulate.pie.recording import RecordedSensor

        sensor = RecordedSensor(spec_of(model), section.file("capture"), model.magazine)
        return SimulatedPie(Firmware(model, sensor, clock, timing), clock)
    films = [film.from_file(path) for path in section.files("images")]
    return with_film(model, films, clock, timing, noise=section.flag("noise", True))


def with_film(
    model: PieModel,
    films: Sequence[Band],
    clock: Clock,
    timing: Timing = INSTANT,
    *,
    noise: bool = True,
) -> SimulatedPie:
    """Each film is uint16 RGBI transmittance, stretched over the bed. None gives the sample."""
    count = len(films) or _SAMPLE_SLIDES
    sensor = Sensor(
        spec_of(model),
        lambda slide: films[slide] if films else film.sample_slide(slide),
        count,
        noise=noise,
    )
    return SimulatedPie(Firmware(model, sensor, clock, timing), clock)
