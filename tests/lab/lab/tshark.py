"""Wireshark's reading of a capture file."""

import json
import re
import subprocess
from pathlib import Path
from typing import Iterable

Fields = dict[str, list[str]]


def with_bits(output: str) -> str:
    """A flag is 0 or 1, also where a newer tshark prints a word for it."""
    return re.sub(r"\bTrue\b", "1", re.sub(r"\bFalse\b", "0", output))


def dissect(path: Path, display_filter: str, fields: Iterable[str], *options: str) -> list[Fields]:
    """For each frame that passes the filter, all values of those fields that it has."""
    columns = [word for field in fields for word in ("-e", field)]
    done = subprocess.run(["tshark", "-n", "-r", str(path), "-Y", display_filter, "-T", "json",
                           *options, *columns], capture_output=True, check=True, timeout=120)
    return [frame["_source"]["layers"] for frame in json.loads(done.stdout)]
