"""Each kind of USB failure at each step of a job: an error, or else the right pages.

The suite takes a seeded sample of the steps. PYSCAN_THOROUGH=1 takes all, for some minutes.
"""

import random
from contextlib import closing

import pytest

from pysane_backend.errors import ScanError, Status
from tests.support.faulty import OF_REPLIES, Fault, Faulty
from tests.support.models import MODELS
from tests.support.profiles import FAMILIES, PROFILES, THOROUGH, Bench, same_pages

CONTEXT = 24
"""Steps count as one if this many transfers before them are the same, as in a polling loop."""
SUCCESSES = (Status.GOOD, Status.EOF, Status.NO_DOCS, Status.CANCELLED)


def cannot_be_noticed(name, fault, step):
    """The CP2155 sends bare pixels, with no header and no checksum.

    A lost transfer of a Brother shows only because it ends inside a line, as it does here unless
    the model is paced. docs/reliability.md lists all such cases.
    """
    return MODELS[name].family.name == "canon" and fault is Fault.GARBAGE and len(step.data) > 2


def chosen_steps(name, fault, steps):
    distinct = {}
    for number, step in enumerate(steps):
        if fault in OF_REPLIES and not (step.is_read and step.data):
            continue
        if not cannot_be_noticed(name, fault, step):
            distinct.setdefault(tuple(steps[max(0, number - CONTEXT) : number + 1]), number)
    numbers = list(distinct.values())
    if THOROUGH:
        return numbers
    # Replies are few among the writes, and have the most ways to go wrong.
    random.Random(f"{name} {fault.name}").shuffle(numbers)
    count = 6 if name in FAMILIES else 1
    replies = [number for number in numbers if steps[number].data and steps[number].is_read]
    return sorted({*replies[:count], *numbers[-count:]})


def complaint(bench, fault, number, expected, fill=None):
    """None if the driver behaved."""
    transport, scanner, pages = Faulty(bench.device, fault, number, fill), None, []
    try:
        scanner = bench.open(transport)
        with closing(scanner.pages()) as job:
            pages.extend(page.read() for page in job)
    except ScanError as error:
        if error.status in SUCCESSES:
            return f"{error.status.name}, which a frontend takes for the end: {error}"
        expected_now = expected[: len(pages)]
    else:
        expected_now = expected
    if not same_pages(pages, expected_now):
        return "success with wrong or missing pages"
    if bench.device.violations:
        return f"harm: {bench.device.violations[0]}"
    transport.heal()
    try:
        # After an unplug a new program meets whatever state the scanner was left in.
        is_usable = scanner and fault is not Fault.UNPLUG
        again = bench.scan(scanner if is_usable else bench.open(transport))
    except ScanError as error:
        return f"the next scan fails: {error}"
    return None if same_pages(again, expected) else "the next scan is wrong"


@pytest.mark.timeout(900)
@pytest.mark.parametrize("fault", Fault, ids=lambda fault: fault.name.lower())
@pytest.mark.parametrize("name", PROFILES)
def test_a_failure_gives_an_error_or_the_right_pages_and_the_next_scan_works(tmp_path, name, fault):
    bench = Bench(tmp_path, name)
    watched = Faulty(bench.device)
    expected = bench.scan(bench.open(watched))
    numbers = chosen_steps(name, fault, watched.steps)
    assert numbers
    complaints = [
        f"step {number} ({str(watched.steps[number])[:100]}): {text}"
        for number in numbers
        if (text := complaint(Bench(tmp_path, name), fault, number, expected))
    ]
    assert not complaints, "\n".join([f"{len(complaints)} of {len(numbers)}", *complaints])


@pytest.mark.parametrize(
    ("cdb", "fill"),
    [
        pytest.param("12000000b800", 0xFF, id="an INQUIRY that would widen the bed"),
        pytest.param("18000014dc00", 0x00, id="a mask that would shade the wrong columns"),
        pytest.param("1b0000000100", 0x08, id="a SCAN that has begun seems busy"),
        pytest.param("1b0000000100", 0x02, id="a SCAN that has begun seems refused"),
    ],
)
def test_garbage_that_looks_like_a_film_scanners_answer(tmp_path, cdb, fill):
    bench = Bench(tmp_path, "crystalscan")
    watched = Faulty(bench.device)
    expected = bench.scan(bench.open(watched))
    steps, command = watched.steps, [bytes([byte]) for byte in bytes.fromhex(cdb)]
    sent = next(n for n in range(len(steps)) if [s.data for s in steps[n : n + 6]] == command)
    number = [n for n in range(sent, len(steps)) if steps[n].is_read][1]  # after the phase
    assert complaint(Bench(tmp_path, "crystalscan"), Fault.GARBAGE, number, expected, fill) is None
