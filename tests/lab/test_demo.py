"""make demo: its results and its cleaning up. Its times are for people to read."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from lab import ROOT


def processes_with(marker):
    found = []
    for path in Path("/proc").glob("[0-9]*/cwd"):
        with suppress(OSError):
            found += [path.parent.name] if os.readlink(path).startswith(marker) else []
    return found


@pytest.fixture
def demo(privileges):
    """All that the demo starts runs in its temporary directory, which tells them from others."""
    with tempfile.TemporaryDirectory() as scratch, subprocess.Popen(
            [sys.executable, ROOT / "tests/lab/demo.py"], stdout=subprocess.PIPE, text=True,
            env={**os.environ, "TMPDIR": scratch}) as process:
        process.scratch = scratch
        yield process
        process.terminate()


def left_behind(demo):
    return os.listdir(demo.scratch) + processes_with(demo.scratch)


def test_the_demo_shows_who_loses_packets(demo):
    output = demo.communicate(timeout=300)[0]
    assert demo.returncode == 0
    lost = {label: int(count)
            for label, count in re.findall(r"^(\w.*?)  +(\d+) +[\d,.]+ ms$", output, re.M)}
    # A busy machine may take longer over the burst than a mapping does, so not always all 20.
    assert lost.pop("Plain LISP: no queue, no triggers") > 0
    assert lost.pop("Open Overlay Router alone") > 0
    # This one rests on a margin of time. test_sidecar.py checks it with a wide one.
    del lost["Open Overlay Router with the sidecar"]
    assert lost == {"The queue alone": 0, "premap": 0, "Warm map-caches (the limit)": 0}
    assert re.search(r"asks DNS.*near ITR +trigger.*near ITR +mapping +eid=10.2.0.0/24"
                     r".*far ITR +mapping +eid=10.1.0.0/24.*open connection", output, re.S)
    assert "no name table" in output and "nobody has asked about" in output
    assert left_behind(demo) == []


def test_ctrl_c_leaves_nothing(demo):
    assert any("Plain LISP" in line for line in demo.stdout)
    assert left_behind(demo) != []
    demo.send_signal(signal.SIGINT)
    assert demo.wait(60) == 130
    assert left_behind(demo) == []


def test_without_root_it_says_what_it_needs(privileges):
    done = subprocess.run(["unshare", "--map-user=1000", "--map-group=1000", "make", "-C", ROOT,
                           "demo"], capture_output=True, text=True, timeout=60)
    assert done.returncode != 0 and "needs root" in done.stderr
