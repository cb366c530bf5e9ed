"""A strict model of Brother's machines, with paper from pictures or from a recording."""

from pysane_backend.clock import Clock
from pysane_backend.config import Section
from pysane_backend.drivers.brother.models import BrotherModel
from pysane_backend.simulate.brother.device import SimulatedBrother
from pysane_backend.simulate.brother.feeder import Feeder, PaperFeeder


def create(model: BrotherModel, section: Section, clock: Clock) -> SimulatedBrother:
    feeder: Feeder
    if "capture" in section:
        from pysane_backend.simulate.brother.playback import RecordedFeeder

        feeder = RecordedFeeder.from_section(model.series, section)
    else:
        feeder = PaperFeeder.from_section(model.series, section)
    return SimulatedBrother(model, feeder, clock, paced=section.flag("paced"))
