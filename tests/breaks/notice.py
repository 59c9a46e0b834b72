"""Builds the simulation once for each break in breaks.toml, and shows that its check then fails.

mk/breaks.mk gives the commands. Only the broken file is compiled: its object comes first in the
link, so the archive's sound one is left out.
"""
import shlex
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

BUILD = Path("build/breaks")
SOUND = Path("build/sim/simulate")
BROKEN_PROMISE = 1  # the simulation's exit code; a crash or an unknown scenario gives another


@dataclass
class Break:
    name: str
    file: str
    old: str
    new: str
    scenario: str


@dataclass
class Commands:
    compile: list[str]
    link: list[str]
    parts: list[str]


def build(fault: Break, text: str, commands: Commands) -> Path:
    source, obj, program = BUILD / "broken.c", BUILD / "broken.o", BUILD / "simulate"
    source.write_text(text.replace(fault.old, fault.new))
    subprocess.run([*commands.compile, "-w", "-c", "-o", obj, source], check=True)
    subprocess.run([*commands.link, "-o", program, obj, *commands.parts], check=True)
    return program


def play(program: Path, scenario: str) -> int:
    return subprocess.run([program, "scenario", scenario], stdout=subprocess.DEVNULL).returncode


def trouble(fault: Break, commands: Commands) -> str | None:
    """Why this break proves nothing, or None if its scenario notices it."""
    path = Path(fault.file)
    text = path.read_text() if path.exists() else ""
    if text.count(fault.old) != 1:
        return f"no longer applies: {fault.file} has its text {text.count(fault.old)} times"
    if play(SOUND, fault.scenario) != 0:
        return f"{fault.scenario} fails without the break"
    code = play(build(fault, text, commands), fault.scenario)
    if code == BROKEN_PROMISE:
        return None
    return f"goes unnoticed by {fault.scenario}" if code == 0 else f"ends with code {code}"


def main(only: str, *commands: str) -> int:
    listed = tomllib.loads(Path(__file__).with_name("breaks.toml").read_text())
    breaks = [Break(name, **fields) for name, fields in listed.items() if only in name]
    BUILD.mkdir(parents=True, exist_ok=True)
    noticed = 0
    for fault in breaks:
        why = trouble(fault, Commands(*map(shlex.split, commands)))
        print(f"{fault.name}: " + (f"FAILED: {why}" if why else f"noticed by {fault.scenario}"),
              flush=True)
        noticed += why is None
    print(f"{noticed} of {len(breaks)} breaks were noticed")
    return 0 if breaks and noticed == len(breaks) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
