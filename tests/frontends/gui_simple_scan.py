"""Run by scripts/frontends."""

import pytest

from pysane_backend import api
from tests.frontends.desktop import desktop_for, difference, picture_at
from tests.frontends.saned import wait_for
from tests.support.profiles import FAMILIES

ONE_PAGE, WHOLE_FEEDER = "ctrl+1", "ctrl+f"


@pytest.mark.parametrize(
    ("model", "key", "count"),
    [*((model, ONE_PAGE, 1) for model in FAMILIES), ("mfc7400c", WHOLE_FEEDER, 3)],
)
def test_list_scan_and_save(sane, model, key, count):
    sane.configure(f"[sim-{model}]\n")
    with desktop_for(sane) as desktop:
        desktop.start("simple-scan", "--debug")
        window = desktop.window("Document Scanner")
        wait_for(lambda: f'name="pyscan:sim-{model}"' in desktop.logged(), "the list")
        desktop.resize(window, 900, 520)
        desktop.screenshot("simple-scan-list")
        desktop.press(window, key)
        wait_for(lambda: "sane_cancel" in desktop.logged(), "the end of the scan")
        desktop.screenshot(f"simple-scan-{model}-{count}")
        desktop.press(window, "ctrl+s")
        desktop.press(desktop.window("Save As"), "ctrl+a")
        desktop.type("page.png")
        desktop.confirm("Save As")
        names = ["page"] if count == 1 else [f"page-{number + 1}" for number in range(count)]
        pages = [picture_at(sane.directory / f"{name}.png") for name in names]
        assert "[pyscan]" not in desktop.logged()
    with api.open(f"sim-{model}") as scanner:
        scans = list(scanner.batch(resolution=300, br_x=9999, br_y=9999))
    for page, expected in zip(pages, scans[:count], strict=True):
        assert page.shape == expected.pixels.shape
        assert difference(page, expected.pixels) < 1
