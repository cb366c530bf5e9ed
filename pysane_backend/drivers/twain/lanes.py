"""One queue of transfers for each endpoint, so that one that waits holds up no other."""

import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from pysane_backend.drivers.twain.guard import start_thread
from pysane_backend.errors import CancelledError
from pysane_backend.usb.transport import UsbTimeoutError

_SHORTEST_SLICE = 0.005


@dataclass
class Transfer:
    number: int
    file: int
    endpoint: int
    run: Callable[["Transfer"], None]
    aborted: threading.Event = field(default_factory=threading.Event)

    def slices(self, timeout: float, longest: float) -> Iterator[float]:
        """Timeouts for one attempt after another, since a Transport cannot be interrupted."""
        end = time.monotonic() + (timeout or math.inf)
        while not self.aborted.is_set():
            began = time.monotonic()
            if began >= end:
                raise UsbTimeoutError(f"the scanner did not answer within {timeout:g} s")
            yield min(longest, end - began)
            self.aborted.wait(began + _SHORTEST_SLICE - time.monotonic())
        raise CancelledError


class Lanes:
    def __init__(self) -> None:
        self._queues: dict[int, queue.SimpleQueue[Transfer | None]] = {}
        self._threads: list[threading.Thread] = []
        self._unfinished: dict[int, Transfer] = {}

    def add(self, transfer: Transfer) -> None:
        if transfer.endpoint not in self._queues:
            lane = self._queues[transfer.endpoint] = queue.SimpleQueue()
            name = f"endpoint {transfer.endpoint:02x}"
            self._threads.append(start_thread(name, lambda: self._work(lane)))
        self._unfinished[transfer.number] = transfer
        self._queues[transfer.endpoint].put(transfer)

    def _work(self, lane: queue.SimpleQueue[Transfer | None]) -> None:
        while transfer := lane.get():
            transfer.run(transfer)
            self._unfinished.pop(transfer.number, None)

    def abort(self, chosen: Callable[[Transfer], bool]) -> None:
        for transfer in filter(chosen, self._unfinished.copy().values()):
            transfer.aborted.set()

    def close(self) -> None:
        """Returns when nothing uses the transport any more."""
        self.abort(lambda transfer: True)
        for lane in self._queues.values():
            lane.put(None)
        for thread in self._threads:
            thread.join()
