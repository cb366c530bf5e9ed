"""A wheel, a git URL and `meson install`: each must scan far from the checkout.

No test downloads anything: the new venv gets links to the declared dependencies in this one.
"""

import shutil
import sys
import sysconfig
import tomllib
import venv
import zipfile
from importlib.metadata import distribution

import pytest
from packaging.requirements import Requirement

from tests.install.staging import CHECKOUT, LINK, use_root

DEPENDENCIES = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"]
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
OFFLINE = ("--no-index", "--no-build-isolation", "--no-cache-dir")


def link_dependencies(requirements, site):
    for requirement in map(Requirement, requirements):
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            installed = distribution(requirement.name)
            for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
                if not (site / name).exists():
                    (site / name).symlink_to(installed.locate_file(name))
            link_dependencies(installed.requires or (), site)


@pytest.fixture
def new_venv(tmp_path):
    home = tmp_path / "a new venv"
    venv.create(home, symlinks=True)
    link_dependencies(DEPENDENCIES, next(home.glob("lib/*/site-packages")))
    return home


def assert_scans_from(sane, home):
    root = sane.directory / "root"
    sane.run(home / "bin/pyscan", "install", "--root", root)
    assert (root / LINK).resolve().is_relative_to(home)
    use_root(sane, root)
    assert_works(sane, home / "bin/pyscan")


def assert_works(sane, *pyscan):
    picture = sane.scan("pyscan:sim-crystalscan", "--clean-image=yes")
    assert picture.shape == (287, 444, 3)
    assert picture.std() > 20
    doctor = sane.run(*pyscan, "doctor", check=False)
    report = doctor.stdout.decode() + doctor.stderr
    assert doctor.returncode == 0, report
    assert "the backend starts" in report
    assert "another installation" not in report


def test_a_wheel(sane, new_venv, tmp_path):
    sane.run(*PIP, "wheel", *OFFLINE, "--no-deps", "-w", tmp_path, CHECKOUT)
    [wheel] = tmp_path.glob("*.whl")
    folders = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {name for name in folders if not name.endswith(".dist-info")} == {"pysane_backend"}
    sane.run(*PIP, "--python", new_venv / "bin/python", "install", *OFFLINE, "--no-compile", wheel)
    [guard] = new_venv.glob("lib/*/site-packages/pysane_backend/lib/pyscan-guard")
    assert guard.stat().st_mode & 0o100
    assert_scans_from(sane, new_venv)


@pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="this is no git checkout")
def test_a_git_url(sane, new_venv):
    build_tools = f"PYTHONPATH={sysconfig.get_path('platlib')}"
    pip = ("env", build_tools, new_venv / "bin/python", *PIP[1:])
    sane.run(*pip, "install", *OFFLINE, "--no-compile", f"git+{CHECKOUT.as_uri()}")
    assert_scans_from(sane, new_venv)


def test_meson_install_for_packagers(sane, tmp_path):
    stage = tmp_path / "stage"
    sane.run("meson", "setup", "build", CHECKOUT, "--prefix=/usr", "-Dpython.bytecompile=-1")
    sane.run("meson", "install", "-C", "build", "--destdir", stage)
    shutil.rmtree(tmp_path / "build")
    for name in ("lib/udev/hwdb.d/20-sane-pyscan.hwdb", "share/man/man5/sane-pyscan.5"):
        assert (stage / "usr" / name).is_file()
    site = (stage / LINK).resolve().parents[2]
    assert site.is_relative_to(stage)
    link_dependencies(DEPENDENCIES, site)
    use_root(sane, stage)
    assert_works(sane, "env", f"PYTHONPATH={site}", stage / "usr/bin/pyscan")
