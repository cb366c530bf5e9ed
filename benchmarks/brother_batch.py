"""Peak memory of a short and a tall stack: benchmarks/run brother_batch

scanimage feeds A4 sheets in gray at 100 dpi through libusb on the virtual bus.
"""

import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.rig import measure
from tests.support.bus import VirtualBus
from tests.support.frontend import Frontend
from tests.support.models import simulated


def peak_megabytes(sheets: int, *options: str) -> float:
    with tempfile.TemporaryDirectory() as directory, closing(VirtualBus()) as bus:
        bus.plug(simulated("mfc7400c", f"sheets = {sheets}"))
        frontend = Frontend(Path(directory))
        frontend.environment.update(bus.environment)
        command = "scanimage -d pyscan:mfc7400c --mode=Gray --resolution=100 --batch=%d.pnm"
        # scanimage reports every page on stderr.
        figures = measure.run(frontend, "sh", "-c", f'exec {command} "$@" 2>log', "sh", *options)
        if len(list(Path(directory).glob("*.pnm"))) != sheets:
            raise SystemExit("pages are missing")
    return figures.megabytes


def main() -> None:
    print("| Peak memory, MB | 20 sheets | 200 sheets |\n|---|---|---|")
    for option in ("--auto-length=no", "--auto-length=yes"):
        peaks = [peak_megabytes(sheets, option) for sheets in (20, 200)]
        print(f"| `{option}` |", *(f"{peak:.1f} |" for peak in peaks))


if __name__ == "__main__":
    main()
