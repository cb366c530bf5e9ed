import numpy as np
import pytest
import tifffile

from pysane_backend.drivers.pie.recorded import Recording
from pysane_backend.drivers.pie.transactions import transactions
from pysane_backend.imaging.files import read_picture
from tests.capture.recordings import capture, sniffusb, traced, usbmon

LAST = {"crystalscan": "scan-?.png", "mfc7400c": "page-1.png", "lide600f": "scan-?.png"}


def pixels(path):
    return read_picture(path).pixels


@pytest.mark.parametrize("mode", ["Color", "Gray", "Lineart"])
def test_brother_pages_are_what_the_driver_delivered(tmp_path, mode):
    pages, _ = traced(tmp_path / "trace", "mfc7400c", "sheets = 2", mode=mode, source="ADF")
    capture("extract", tmp_path / "trace", "-o", tmp_path / "out")
    assert len(pages) == len(list((tmp_path / "out").iterdir())) == 2
    for number, page in enumerate(pages, 1):
        found = pixels(tmp_path / f"out/page-{number}.png")
        assert page.std() > 5 and np.array_equal(found[: len(page), : page.shape[1]], page)


def test_a_canon_scan_holds_what_the_driver_delivered(trace_of, tmp_path):
    path, (page,), _ = trace_of("lide600f")
    capture("extract", path, "-o", tmp_path)
    found = pixels(max(tmp_path.glob("scan-*.png")))[:, : page.shape[1]]
    tops = range(len(found) - len(page) + 1)
    fits = [np.corrcoef(found[top : top + len(page)].ravel(), page.ravel())[0, 1] for top in tops]
    assert max(fits) > 0.97


def test_a_pie_pass_with_infrared_and_staggered_colors(tmp_path):
    options = {"mode": "RGBI", "depth": 16, "resolution": 1200, "br_x": 5, "br_y": 6}
    _, transfers = traced(tmp_path / "trace", "crystalscan", **options)
    *_, last = passes = list(Recording().passes(transactions(transfers)))
    capture("extract", tmp_path / "trace", "-o", tmp_path, "--format", "TIFF")
    colors, infrared = (
        tifffile.imread(tmp_path / f"scan-{len(passes)}{suffix}.tiff")
        for suffix in ("", "-infrared")
    )
    assert colors.dtype == np.uint16
    assert np.array_equal(np.dstack([colors, infrared]), np.dstack(last.planes()))
    assert list(tmp_path.glob("scan-1-calibration-infrared.tiff"))


@pytest.mark.parametrize("model", LAST)
@pytest.mark.parametrize("flaw", ["truncated", "cut"])
def test_a_flawed_recording_gives_only_sound_rows_and_says_so(tmp_path, saved, model, flaw):
    dpi = 100 if model == "mfc7400c" else 300
    _, transfers = traced(tmp_path / "trace", model, resolution=dpi, br_x=36, br_y=24)
    capture("extract", tmp_path / "trace", "-o", tmp_path / "whole")
    whole = max((tmp_path / "whole").glob(LAST[model]))
    index = [i for i, t in enumerate(transfers) if t.is_in and t.length > 2000][-2]
    if flaw == "truncated":
        transfers[index] = transfers[index]._replace(data=transfers[index].data[:1000])
        result = capture("extract", saved(usbmon(transfers)), "-o", tmp_path / "out", status=1)
        assert "only 1000 of the" in result.stderr and "Record again" in result.stderr
    else:
        path = saved(sniffusb(transfers[: index + 1])[:-3001])
        result = capture("extract", path, "-o", tmp_path / "out")
        assert "cut off in its last record" in result.stderr
    assert not (tmp_path / "out" / whole.name).exists()
    part = pixels(tmp_path / "out" / f"{whole.stem}-incomplete.png")
    assert len(part) < len(pixels(whole)) and np.array_equal(part, pixels(whole)[: len(part)])
    assert "-incomplete.png ends early" in result.stderr


def test_nothing_is_overwritten_unasked(trace_of, tmp_path):
    path = trace_of("mfc7400c")[0]
    (tmp_path / "page-1.png").write_text("mine")
    assert "use --force" in capture("extract", path, "-o", tmp_path, status=1).stderr
    assert (tmp_path / "page-1.png").read_text() == "mine"
    assert (
        "not a folder" in capture("extract", path, "-o", tmp_path / "page-1.png", status=1).stderr
    )
    capture("extract", path, "-o", tmp_path, "--force")
    assert pixels(tmp_path / "page-1.png").shape[2] == 3
