"""The real captures that lie beside the checkout.

This is outside lab/, because the demo and the benchmarks import that without pytest.
"""

from pathlib import Path

import pytest

from lab.process import ROOT


def real_captures(subject: str) -> list[Path]:
    """Skips the test if there are none. They are others' work, so the project holds no copy."""
    folder = ROOT.parent / "shared/captures" / subject
    if not (found := sorted(folder.glob("*.pcap*"))):
        pytest.skip(f"no captures in {folder}")
    return found
