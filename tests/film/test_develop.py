import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

from benchmarks import film_samples as film
from pysane_backend.cli import main
from pysane_backend.imaging.files import read_picture
from pysane_backend.imaging.tone import Tone, look_up
from pysane_backend.simulate.pie.film import sample_slide

DUSTY = sample_slide()[30:330, 130:530]
SPOTLESS = sample_slide(dusty=False)[30:330, 130:530, :3]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pyscan(*words, fails=False):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert bool(result.exit_code) == fails, result.output
    return result.output


def develop(source, *words):
    pyscan("develop", source, "-o", "out.tif", "--force", *words)
    return read_picture("out.tif").pixels


def save(name, pixels, extra=0):
    extras = [extra] if pixels.shape[2] == 4 else None
    kind = "minisblack" if pixels.shape[2] == 1 else "rgb"
    tifffile.imwrite(name, pixels.squeeze(), photometric=kind, extrasamples=extras)
    return name


def test_16_bits_without_a_profile_are_linear_and_are_encoded_only_once():
    developed = develop(save("raw.tif", DUSTY))
    assert np.array_equal(developed, look_up(DUSTY[..., :3], Tone(2.2).table(16, 16)))
    assert np.array_equal(develop("out.tif"), developed)
    assert np.array_equal(develop("raw.tif", "--gamma", 1), DUSTY[..., :3])
    assert np.array_equal(develop("raw.tif", "--input-gamma", 2.2), DUSTY[..., :3])
    assert develop("raw.tif", "--depth", 8, "--mode", "gray").shape == (300, 400, 1)


@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize("place", ["fourth", "alpha", "file"])
def test_dust_goes_and_other_pixels_keep_their_values(depth, place):
    table = Tone(2.2).table(16, depth)
    dusty, spotless = look_up(DUSTY, table), look_up(SPOTLESS, table)
    if place == "file":
        words = [save("in.tif", dusty[..., :3]), "--infrared", save("ir.tif", DUSTY[..., 3:])]
    else:
        words = [save("in.tif", dusty, 2 * (place == "alpha")), "--clean-image", "yes"]
    cleaned = develop(*words, "--input-gamma", 2.2)
    assert cleaned.dtype == dusty.dtype
    assert (cleaned == dusty[..., :3]).mean() > 0.95
    before, after = (
        np.square(p[..., :3] - spotless.astype(float)).mean() for p in (dusty, cleaned)
    )
    assert after < before / 4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--clean-image"], "in.tif has no infrared channel"),
        (
            ["--infrared", "small.tif"],
            "small.tif has 40 x 30 pixels, but the picture has 400 x 300",
        ),
        (["--infrared", "missing.tif"], "missing.tif: No such file"),
        (["--film-type", "glass"], "takes Positive, Negative, B&W Negative"),
        (["--gamma", "22"], "takes 0.1..5"),
        (["--gamma", "nan"], "takes a number"),
        (["--auto-crop=perhaps"], "not a valid boolean"),
        (["-o", "out.xyz"], "must end in"),
        (["-o", "in.tif"], "exists; use --force"),
        (["-o", "nowhere/out.tif"], "cannot write nowhere/out.tif"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, words, message):
    save("in.tif", SPOTLESS)
    save("small.tif", DUSTY[:30, :40, 3:])
    before = sorted(tmp_path.iterdir())
    assert message in pyscan("develop", "in.tif", "-o", "out.tif", *words, fails=True)
    assert sorted(tmp_path.iterdir()) == before
    assert np.array_equal(read_picture("in.tif").pixels, SPOTLESS)


@pytest.mark.parametrize(
    ("film_type", "look", "tolerance"),
    [
        ("Positive", ["--shadow-b", 5, "--contrast", 10], 0),
        ("Positive", ["--clean-image=yes"], 0.01),
        ("Negative", [], 1),
        ("B&W Negative", ["--mode", "Gray"], 1),
    ],
)
def test_a_raw_scan_develops_to_what_the_driver_gives(
    sane, monkeypatch, film_type, look, tolerance
):
    original = sample_slide()
    if film_type != "Positive":
        base = film.ORANGE_BASE if film_type == "Negative" else film.GRAY_BASE
        original = film.in_scanner(film.framed(film.negative(film.scene(), base), dpi=450)[0])
    path = sane.directory / save("film.tif", original)
    sane.configure(f"[film]\nsimulate = crystalscan\nnoise = no\nimages = {path}")
    monkeypatch.setenv("SANE_CONFIG_DIR", str(sane.config_directory))
    scan = ["scan", "film", "--resolution", 450, "--film-type", film_type, *look]
    pyscan(*scan, "--raw", "-o", "raw.tif")
    pyscan(*scan, "--depth", 16, "-o", "direct.tif")
    difference = develop("raw.tif", *look) - read_picture("direct.tif").pixels.astype(int)
    assert np.abs(difference).mean() / 257 <= tolerance
