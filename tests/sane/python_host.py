"""A Python frontend that never releases the GIL. Usage: python_host.py SCENARIO DEVICE"""

import ctypes
import logging
import os
import signal
import sys
import threading

GOOD, EOF = 0, 5
sane = ctypes.PyDLL("libsane.so.1")
handle = ctypes.c_void_p()


def open_device():
    assert sane.sane_init(None, None) == GOOD
    assert sane.sane_open(sys.argv[2].encode(), ctypes.byref(handle)) == GOOD


def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGPIPE)]
    streams = sys.stdin, sys.stdout, sys.stderr, sys.excepthook
    return (
        [*sys.path],
        [*logging.root.handlers],
        logging.root.level,
        streams,
        handlers,
        {**os.environ},
    )


def unchanged():
    before = state()
    open_device()
    assert sane.sane_start(handle) == GOOD
    data, length = ctypes.create_string_buffer(1 << 20), ctypes.c_int()
    while (status := sane.sane_read(handle, data, len(data), ctypes.byref(length))) == GOOD:
        pass
    assert status == EOF
    sane.sane_exit()
    assert state() == before
    print("unchanged")


def interrupted():
    open_device()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
    try:
        print("status", sane.sane_start(handle))
    except KeyboardInterrupt:
        print("interrupted")
    sane.sane_exit()


def abandon():
    open_device()
    assert sane.sane_start(handle) == GOOD


if __name__ == "__main__":
    globals()[sys.argv[1]]()
