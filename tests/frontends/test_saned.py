"""scanimage and python-sane, through the net backend and saned."""

import json
import subprocess
import sys

import numpy as np
import pytest

from pysane_backend import api
from tests.frontends.hosts import scan_with_python_sane, write_sections
from tests.frontends.saned import REMOTE, serving, wait_for
from tests.support.frontend import parse_pnm
from tests.support.models import simulated
from tests.support.profiles import FAMILIES, PROFILES, original, same_pages

# With "halt", it first stops in the middle of a large scan, and later cancels that.
CLIENT = """
import json, numpy, sane, sys
sane.init()
device = sane.open(sys.argv[1])
if "halt" in sys.argv:
    device.resolution = 600
    device.start()
    print(flush=True)
    input()
    device.cancel()
for option, value in json.loads(sys.argv[2]).items():
    setattr(device, option.replace("-", "_"), value)
numpy.save("next.npy", device.arr_scan())
"""

TRY_ALL = """
import json, sane, sys
def refused(action, *arguments):
    try:
        action(*arguments)
    except sane._sane.error as error:
        return str(error) == "Invalid argument"
sane.init()
prefix, models, texts = json.loads(sys.argv[1])
answers = [refused(sane.open, prefix + text) for text in texts]
for model in models:
    with sane.open(f"{prefix}sim-{model}") as device:
        for name, option in device.opt.items():
            if option.type == sane._sane.TYPE_STRING and option.is_active():
                answers += [refused(setattr, device, name, text) for text in texts]
print(json.dumps(answers))
"""


def test_every_profile_gives_the_same_pages_as_directly(sane):
    jobs = write_sections(sane, PROFILES)
    direct = scan_with_python_sane(sane, "pyscan:", jobs)
    with serving(sane) as client:
        assert client.device_names() == [REMOTE + name for name in jobs]
        remote = scan_with_python_sane(client, REMOTE, jobs)
    assert [name for name in jobs if not same_pages(remote[name], direct[name])] == []


@pytest.mark.parametrize(
    ("model", "options", "count"),
    [
        ("crystalscan", ("--depth", 16, "--resolution", 900, "--batch-count", 1), 1),
        ("lide600f", ("--mode", "Lineart", "-y", 30, "--batch-count", 1), 1),
        ("mfc7400c", ("--resolution", 100), 3),
    ],
)
def test_scanimage_writes_the_same_files(sane, model, options, count):
    sane.scanimage("-d", f"pyscan:sim-{model}", *options, "--batch=direct-%d")
    with serving(sane) as client:
        client.scanimage("-d", f"{REMOTE}sim-{model}", *options, "--batch=remote-%d")
    direct, remote = (
        [path.read_bytes() for path in sorted(sane.directory.glob(f"{name}-*"))]
        for name in ("direct", "remote")
    )
    assert remote == direct
    assert len(set(remote)) == len(remote) == count
    assert np.ptp(parse_pnm(remote[0])) > 200


@pytest.mark.parametrize("ending", ["cancels", "vanishes"])
@pytest.mark.parametrize("model", FAMILIES)
def test_a_second_client_is_refused_until_the_first(sane, bus, model, ending):
    jobs = write_sections(sane, [model])
    with api.open(f"sim-{model}") as scanner:
        expected = scanner.scan(**jobs[f"sim-{model}"]).pixels
    device = bus.plug(simulated(model, original(sane.directory, model))).device
    name, options = REMOTE + model, json.dumps(jobs[f"sim-{model}"])
    program = (sys.executable, "-c", CLIENT, name, options)
    with serving(sane) as client, client.popen(*program, "halt", stdin=subprocess.PIPE) as first:
        assert first.stdout.readline() == b"\n", first.stderr.read()
        assert "Device busy" in client.scanimage("-d", name, "-n", check=False).stderr
        if ending == "vanishes":
            first.kill()
            wait_for(lambda: client.run(*program, check=False).returncode == 0, "the release")
        else:
            errors = first.communicate(b"\n", timeout=60)[1]
            assert first.returncode == 0, errors.decode()
    assert np.array_equal(np.load(sane.directory / "next.npy"), expected)
    assert device.violations == []


def test_names_and_values_reach_no_file_and_no_command(sane):
    (sane.directory / "canary.py").write_text("")
    texts = ["canary", "canary.py", "sim-canary", "../canary", f"{sane.directory}/canary.py"]
    texts += ["sim-lide70/../canary", "lide70-usb-../canary", "$(canary)", "%s%n canary"]
    trace = sane.directory / "trace"
    strace = ("strace", "-f", "--seccomp-bpf", "-qq", "-s999", "-e", "trace=%file", "-o", trace)
    with serving(sane, *strace) as client:
        request = json.dumps([REMOTE, FAMILIES, texts])
        answers = json.loads(client.run(sys.executable, "-c", TRY_ALL, request).stdout)
    assert answers == [True] * len(answers)
    assert len(answers) >= len(texts) * (1 + 2 * len(FAMILIES))
    assert "pyscan.conf" in trace.read_text()
    assert "canary" not in trace.read_text()
