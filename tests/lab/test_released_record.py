"""The record itself: it holds what the release's manual names, and loses nothing unannounced."""

import re

from lab import ROOT
from released import COMMIT, RELEASED, VERSION, git

TEXTS = ["record.txt", "commands.txt", "formats-*/*"]


def announced():
    """What the upgrade steps since the release have between backquotes."""
    newer, heading, _ = (ROOT / "CHANGELOG.md").read_text().partition(f"\n## {VERSION}\n")
    assert heading
    steps = "".join(re.findall(r"^### Upgrade steps\n(.*?)(?=^#|\Z)", newer, re.M | re.S))
    names = {" ".join(span.split()) for span in re.findall(r"`([^`]+)`", steps)}
    return names - {"premap", "premap-itr", "premap-ms"}


def changes(*options, paths):
    """Since the release, which brought the record before its own, and since it was recorded."""
    recorded = git("log", "-1", "--format=%H", "--", RELEASED / "release").strip() or "HEAD"
    return [git("diff", "--no-renames", "--no-color", "--no-ext-diff", *options, base, "--",
                *(f"tests/released/{path}" for path in paths)) for base in (COMMIT, recorded)]


def test_a_line_leaves_only_with_an_upgrade_step():
    def is_announced(line):
        return any(re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", line.partition(" =")[0])
                   for name in announced())

    for diff in changes("--text", "--unified=0", paths=TEXTS):
        gone, new = ({*re.findall(rf"^[{sign}](?![-+]{{2}} )(?! *#)(.+)", diff, re.M)}
                     for sign in "-+")
        assert [line for line in sorted(gone - new) if not is_announced(line)] == []


def test_no_stored_state_is_changed_or_removed():
    assert changes("--name-only", "--diff-filter=MD", paths=["state-*/*"]) == ["", ""]


def test_all_that_the_manual_of_the_release_lists_is_recorded():
    def listed(page, pattern):
        text = git("show", f"{COMMIT}:docs/{page}")
        cells = re.findall(pattern, text, re.M)
        assert cells, page
        return re.findall(r"`([\w-]+)[` ]", " ".join(cells))

    first_cell = r"^\| ([^|]*)\|"
    names = {*listed("cli.md", r"`--?[a-z].*?`"), *listed("cli.md", first_cell),
             *listed("configuration.md", first_cell), *listed("counters.md", first_cell),
             *listed("library.md", first_cell)}
    text = "".join(path.read_text(errors="replace") for name in TEXTS
                   for path in RELEASED.glob(name))
    words = re.findall(r"[\w-]+", text + re.sub(r"premap_module_(\w+)_total", r"\1", text))
    assert sorted(names - set(words) - announced()) == []
