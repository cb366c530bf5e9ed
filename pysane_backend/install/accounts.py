"""What other users, above all saned's, are allowed to do."""

import os
import pwd
import stat
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

_TIMEOUT_SECONDS = 60


class Account(NamedTuple):
    uid: int
    gid: int
    groups: list[int]


def saned() -> Account | None:
    try:
        entry = pwd.getpwnam("saned")
    except KeyError:
        return None
    return Account(entry.pw_uid, entry.pw_gid, os.getgrouplist(entry.pw_name, entry.pw_gid))


def can_act_as(account: Account) -> bool:
    try:
        return run(["true"], account).returncode == 0
    except OSError:  # Not root, or root of a container that lacks this user.
        return False


def run(
    command: Sequence[str],
    account: Account | None = None,
    environment: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[str]:
    user, group, groups = account or (None, None, None)
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_TIMEOUT_SECONDS,
        cwd="/",
        env=environment,
        user=user,
        group=group,
        extra_groups=groups,
    )


def first_closed(paths: Iterable[Path], account: Account) -> Path | None:
    """The first of these, or of the folders above them, whose mode shuts the account out."""
    for path in (path.resolve() for path in paths):
        for place in (*reversed(path.parents), path):
            try:
                status = place.stat()
            except OSError:
                break
            shift = 6 if status.st_uid == account.uid else 3 * (status.st_gid in account.groups)
            needed = stat.S_IXOTH * stat.S_ISDIR(status.st_mode) | stat.S_IROTH * (place == path)
            if status.st_mode >> shift & needed != needed:
                return place
    return None
