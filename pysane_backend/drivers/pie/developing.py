"""From the settings to the passes of one picture, and from their bands to the finished page."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from pysane_backend.drivers import standard_options as standard
from pysane_backend.drivers.pie import options
from pysane_backend.drivers.pie.passes import Passes
from pysane_backend.drivers.pie.request import Bed, PassRequest
from pysane_backend.frame import Band, Frame, Page
from pysane_backend.imaging.tone import Tone, look_up, to_gray
from pysane_backend.job import Job
from pysane_backend.options import Settings

_SMALLEST_SIDE_MM = 0.5
_CHANNELS = {standard.COLOR: 3, standard.GRAY: 1, options.INFRARED: 1, options.RGBI: 4}


def estimate(settings: Settings, bed: Bed) -> Frame:
    dpi = settings.integer("resolution")
    width, height = bed.window(standard.Area.of(settings)).size(dpi, bed.unit)
    return Frame(width, height, _CHANNELS[settings.text("mode")], settings.integer("depth"), dpi)


@contextmanager
def picture(passes: Passes, job: Job) -> Iterator[Page]:
    settings = job.settings
    area = standard.Area.of(settings)
    area.require_at_least(_SMALLEST_SIDE_MM)
    mode, depth, tone = settings.text("mode"), settings.integer("depth"), Tone.of(settings)
    request = PassRequest(
        settings.integer("resolution"),
        passes.bed.window(area),
        # A tone curve on 8 linear bits would leave steps in the shadows.
        depth if tone.is_neutral else 16,
        infrared=mode in (options.INFRARED, options.RGBI),
        exposure=options.manual_exposure(settings),
        correct_shading=settings.flag("correct-shading"),
        recalibrate=settings.flag("shading-analysis"),
        sharpen=settings.flag("sharpen") and not settings.flag("preview"),
        fast_infrared=settings.flag("fast-infrared"),
    )
    with passes.run(request, job) as linear:
        bands: Iterator[Band] = iter(linear.bands)
        if mode == standard.GRAY:
            bands = map(to_gray, bands)
        elif mode == options.INFRARED:
            bands = (band[..., 3:] for band in bands)
        if not tone.is_neutral:
            table = tone.table(request.depth, depth)
            bands = (look_up(band, table) for band in bands)
        yield Page(replace(linear.frame, channels=_CHANNELS[mode], depth=depth), bands)
