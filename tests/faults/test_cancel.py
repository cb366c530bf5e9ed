"""A cancel at seeded transfers, from warm-up to the last row, and the scan after it."""

import random
import signal
import threading
from contextlib import closing, suppress

import pytest

from pysane_backend.errors import CancelledError
from tests.support.faulty import Faulty
from tests.support.profiles import PROFILES, THOROUGH, Bench, is_at_rest, same_pages


@pytest.mark.parametrize("name", PROFILES)
def test_a_cancel_leaves_the_scanner_at_rest_and_the_next_scan_right(tmp_path, name):
    bench = Bench(tmp_path, name)
    transport = Faulty(bench.device)
    scanner = bench.open(transport)
    first = len(transport.steps)
    expected = bench.scan(scanner)
    moments = range(first, len(transport.steps))
    count = min(len(moments), 200 if THOROUGH else 8)
    cancelled = 0
    for moment in random.Random(name).sample(moments, count):
        bench, pages = Bench(tmp_path, name), []
        transport = Faulty(bench.device)
        scanner = bench.open(transport)
        with suppress(CancelledError), closing(scanner.pages(transport.has_passed(moment))) as job:
            pages.extend(page.read() for page in job)
        cancelled += len(pages) < len(expected)
        assert same_pages(pages, expected[: len(pages)]), moment
        assert is_at_rest(bench.device), moment
        assert same_pages(bench.scan(scanner), expected), moment
        assert bench.device.violations == [], moment
    assert cancelled >= count // 3


def test_ctrl_c_waits_for_the_end_of_a_film_scanners_transaction(tmp_path):
    bench = Bench(tmp_path, "crystalscan")
    scanner, write = bench.open(), bench.device.control_out

    def interrupted_write(*arguments):
        signal.pthread_kill(threading.get_ident(), signal.SIGTERM)
        write(*arguments)

    bench.device.control_out = interrupted_write
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            scanner.get("scan")
    finally:
        signal.signal(signal.SIGTERM, before)
    del bench.device.control_out
    assert len(bench.scan()) == 1
    assert (bench.device.violations, bench.device.bridge_resets) == ([], 0)


def test_a_scan_waits_for_a_button_poll_on_another_thread(tmp_path):
    bench = Bench(tmp_path, "crystalscan")
    scanner, read, pages = bench.open(), bench.device.control_in, []
    scanning = threading.Thread(target=lambda: pages.extend(bench.scan(scanner)))

    def read_while_a_scan_starts(*arguments):
        del bench.device.control_in
        scanning.start()
        scanning.join(0.2)
        return read(*arguments)

    bench.device.control_in = read_while_a_scan_starts
    assert scanner.get("scan") is False
    scanning.join()
    assert (len(pages), bench.device.violations) == (1, [])
