"""A strict model of the CP2155 flatbeds."""

from pysane_backend.clock import Clock
from pysane_backend.config import Section
from pysane_backend.drivers.family import Model
from pysane_backend.simulate.canon.flatbed import SimulatedLide
from pysane_backend.simulate.canon.optics import Glass, Original
from pysane_backend.simulate.paper import Sheet, sample_sheet


def create(model: Model, section: Section, clock: Clock) -> SimulatedLide:
    original: Original
    if "capture" in section:
        from pysane_backend.simulate.canon.playback import Playback

        original = Playback(section.file("capture"), model.name)
    else:
        images = section.files("images")
        original = Glass(Sheet.from_file(images[0]) if images else sample_sheet(), model.name)
    return SimulatedLide(model, original, clock, paced=section.flag("paced"))
