import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pysane_backend.capture.step import Step, folded
from pysane_backend.drivers.canon import protocol
from pysane_backend.imaging.files import read_picture
from pysane_backend.usb.transport import Setup
from tests.capture.recordings import bulk, capture, control, traced, usbmon


def test_canon_traffic_reads_as_a_register_script(trace_of):
    path, _, transfers = trace_of("lide600f")
    short = capture("show", path).stdout
    assert "\n( get d0 ) # -> 81 " in short and "\n( set 02 01 ) " in short
    commands = map(protocol.parse_line, capture("show", path, "--all").stdout.splitlines())
    sent = [transfer.data for transfer in transfers if transfer.endpoint == 0x02]
    assert [protocol.encode(command) for command in commands if command] == sent


def test_the_image_reads_of_a_canon_fold_into_a_few_lines(tmp_path):
    traced(tmp_path / "trace", "lide600f", resolution=300, br_x=200, br_y=40)
    short, whole = (capture("show", tmp_path / "trace", *more).stdout for more in ([], ["--all"]))
    assert short.count("( read ") * 5 < whole.count("( read ")


def test_a_brother_that_negotiates(trace_of):
    listing = capture("show", trace_of("mfc9700")[0]).stdout
    for words in ("QUERY\n", "modes=CGRAY,", "NEGOTIATE R=", "x-dpi=", "ROWS -> lines=", "STATUS"):
        assert words in listing


def test_an_unknown_device_has_its_polling_cycle_folded_but_not_its_change(saved):
    def poll(answer):
        return [control(Setup(0x40, 12, 0x83), b"\x41"), control(Setup(0xC0, 12, 0x84), answer)]

    lines = capture("show", saved(usbmon(poll(b"\0") * 50 + poll(b"\1")))).stdout.splitlines()
    assert lines[0] == "# unknown device at 0.1"
    assert lines[1].endswith("control out 40 0c 0083 data=41")
    assert "... and 97 more like the above" in lines[5]
    assert lines[6] == "   102     0.000  control in c0 0c 0084 -> bytes=1 data=01"


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 1), st.booleans()), max_size=60))
def test_folding_counts_every_step_and_hides_nothing_new(entries):
    steps = [Step(0, name, {}, {"v": value}, 0, routine) for name, value, routine in entries]
    folds = list(folded(enumerate(steps)))
    assert {fold.step.identity() for fold in folds} == {step.identity() for step in steps}
    ends = [fold.number + fold.count + fold.others for fold in folds]
    assert [0, *ends] == [*(fold.number for fold in folds), len(steps)]


def test_json_has_every_transaction_and_the_flaws(saved):
    data = usbmon([bulk(3, b"\x1bX\nR=100,100\n\x80"), *[bulk(0x84, b"")] * 3, bulk(0x84, b"xy")])
    found = json.loads(capture("show", saved(data[:-1]), "--json").stdout)
    assert (found["format"], found["device"]["protocol"]) == (1, "brother")
    assert [step["name"] for step in found["transactions"]] == ["SCAN", *["READ"] * 4]
    assert found["transactions"][0]["fields"] == {"R": "100,100"}
    assert found["notes"] == ["the file is cut off in the record after packet 9"]


def test_the_plot_shows_when_the_data_came(saved, tmp_path):
    polls = [control(Setup(0x40, 1, 0), b"\0", time=second) for second in range(11)]
    path = saved(usbmon([*polls[:8], bulk(0x81, bytes(99999), time=7.5), *polls[8:]]))
    capture("show", path, "--plot", tmp_path / "plot.png")
    pixels = read_picture(tmp_path / "plot.png").pixels
    columns = (pixels[:, 250:1250] == (31, 119, 180)).all(axis=2).any(axis=0).nonzero()[0]
    assert 745 < columns.min() <= columns.max() < 755
    assert "--force" in capture("show", path, "--plot", tmp_path / "plot.png", status=1).stderr


@pytest.mark.parametrize(
    ("model", "change", "expected"),
    [
        ("crystalscan", {"resolution": 400}, ["dpi: 300 -> 400", "payload: byte 2: 2c -> 90"]),
        ("mfc7400c", {"mode": "Gray"}, ["M: CGRAY -> GRAY64"]),
        ("lide600f", {"br_x": 90}, ["set 0a last-cell[0]", "value: 07 -> 0a"]),
    ],
)
def test_diff_shows_the_setting_that_was_changed(trace_of, tmp_path, model, change, expected):
    traced(tmp_path / "changed", model, **change)
    listing = capture("diff", trace_of(model)[0], tmp_path / "changed").stdout
    assert all(words in listing for words in expected), listing
    assert capture("diff", *[tmp_path / "changed"] * 2).stdout == "No command differs.\n"


def test_diff_of_an_unknown_device_names_the_byte_and_the_extra_command(saved):
    start, end = bulk(2, b"start"), bulk(2, b"end")
    old = saved(usbmon([start, bulk(2, b"dpi\x01\x2c"), bulk(0x81, bytes(500)), end]), "old")
    lamp = control(Setup(0x40, 9, 1), b"")
    new = saved(usbmon([lamp, start, bulk(2, b"dpi\x01\x90"), end, end]), "new")
    assert [" ".join(line.split()) for line in capture("diff", old, new).stdout.splitlines()] == [
        "+ 1 control out 40 09 0001",
        "~ 2 3 bulk out 02",
        "data: byte 4: 2c -> 90",
        "~ 4 4 bulk out 02",
        "repeats: 0 -> 1",
    ]


def test_diff_refuses_two_protocols(trace_of):
    result = capture("diff", trace_of("mfc7400c")[0], trace_of("lide600f")[0], status=1)
    assert "cannot compare mfc7400c" in result.stderr
