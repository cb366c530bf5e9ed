"""The peak of the whole scanimage process, simulator included."""


def peak_megabytes(sane, device, *options):
    command = ("scanimage", "-d", device, "--format=pnm", "-o", "large.pnm", *options)
    kibibytes = sane.run("/usr/bin/time", "-f", "%M", *command).stderr.splitlines()[-1]
    (sane.directory / "large.pnm").unlink()
    return int(kibibytes) * 1024 / 1e6


def test_a_slide_needs_far_less_memory_than_its_size(sane):
    options = ("pyscan:sim-crystalscan", "--depth", 16, "--resolution")
    whole = peak_megabytes(sane, *options, 3600)  # 110 MB of pixels
    assert whole < 100
    assert peak_megabytes(sane, *options, 7200, "-y", 8) < 1.2 * whole  # 145 MB


def test_a_page_needs_far_less_memory_than_its_size(sane):
    assert peak_megabytes(sane, "pyscan:sim-lide600f", "--resolution", 600) < 80  # 107 MB
