"""The record of the previous release, in tests/released/. docs/testing.md describes it."""

import os
import shutil
import subprocess
from typing import Iterable

import pytest

from lab import ROOT, Lab, Namespace

RELEASED = ROOT / "tests/released"
RECORD = RELEASED / "record.txt"
VERSION, COMMIT = (RELEASED / "release").read_text().split()
RECORDING = bool(os.environ.get("PREMAP_RECORD"))
SERVER, PORT, ROUTER, MOCK = "192.0.2.1", 5342, "192.0.2.11", "192.0.2.2"


def output(*argv: object) -> str:
    done = subprocess.run(list(map(str, argv)), capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr
    return done.stdout


def git(*arguments: object) -> str:
    """Skips the test where the release is not in the history, as in an unpacked archive."""
    if not shutil.which("git") or subprocess.run(["git", "-C", ROOT, "cat-file", "-e", COMMIT],
                                                 stderr=subprocess.DEVNULL).returncode != 0:
        pytest.skip(f"it needs git, and a history that has release {VERSION}")
    return output("git", "-C", ROOT, *arguments)


def assert_kept(source: str, lines: Iterable[str]) -> None:
    """Each line that the record has for this source is among `lines`."""
    today = {f"{source}: {line}" for line in lines}
    record = set(RECORD.read_text().splitlines())
    if RECORDING:
        record |= today
        RECORD.write_text("".join(line + "\n" for line in sorted(record)))
    promised = {line for line in record if line.startswith(f"{source}: ")}
    assert promised, f"the record has nothing for {source}"
    assert promised <= today, "\n".join(["These are gone:", *sorted(promised - today)])


def host_with_files(lab: Lab) -> Namespace:
    for path in *RELEASED.iterdir(), *RELEASED.glob("formats-*/*"):
        if path.is_file():
            shutil.copy(path, lab.directory)
    return lab.namespace("host", SERVER, MOCK, ROUTER, "192.0.2.12", "192.0.2.15")
