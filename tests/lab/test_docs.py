"""The manual against the sources. Needs no build and no root."""

import re

import pytest

from lab import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
PROGRAMS = ["base", "cli", "itr-listener", "lisp", "mapping-client", "mapping-server",
            "resolver-module", "router"]
STRING = r'"([\w-]+)"'


def sources(*folders, suffixes=(".c", ".h")):
    return "".join(path.read_text() for folder in folders for path in (ROOT / folder).rglob("*")
                   if path.suffix in suffixes)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def quoted(name):
    """The words that a page has between backquotes."""
    spans = re.findall(r"`([^`\n]+)`", prose(ROOT / "docs" / name))
    return set(re.findall(r"[\w-]+", " ".join(spans)))


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", prose(page), re.M)}


def assert_all_in(names, known):
    assert names, "the pattern no longer finds anything"
    assert sorted(set(names) - set(known)) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_anchors_resolve(page):
    for path, anchor in re.findall(r"(?<!!)\[[^]]*\]\(([^):#]*)(?:#([^)]*))?\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_source_files_that_are_named_exist():
    text = "".join(prose(page) for page in PAGES if page.name != "install.md")
    paths = re.findall(r"`([a-z][\w-]*/[\w/*.-]+\.(?:c|h|py))`", text)
    assert_all_in(paths, [path for path in paths if any(ROOT.glob(path))])


def test_the_tests_that_conformance_names_exist():
    text = prose(ROOT / "docs/conformance.md")
    tests = sources("tests/unit", "tests/lab", suffixes=(".c", ".py"))
    defined = re.findall(r"^(?:def (?=test_)|static void )(\w+)", tests, re.M)
    assert_all_in(re.findall(r"`([a-z0-9]+(?:_[a-z0-9]+)+)`", text), defined)


def test_every_configuration_key_is_documented():
    keys = re.findall(r"\{[\s\\]*" + STRING + r",\s+(?:offsetof|[A-Z]+)\(", sources(*PROGRAMS))
    assert_all_in(keys, quoted("configuration.md"))


def test_every_flag_is_in_both_manuals():
    flags = re.findall(r"\{(?:'.'|0), " + STRING, sources("cli"))
    assert_all_in(["--" + flag for flag in flags], quoted("cli.md"))
    assert_all_in(flags, re.findall(r"Fl (?:\w , )?-([\w-]+)", (ROOT / "man/premap.1").read_text()))


def test_every_event_is_documented():
    events = re.findall(r"_EVENT\([^,]+,\s+" + STRING, sources(*PROGRAMS))
    assert_all_in(events, quoted("cli.md"))


def test_every_counter_is_documented():
    pattern = r'\tX\((\w+)|stats_(?:counter|gauge|histogram)\(stats, "(\w+)"'
    names = ["".join(groups) for groups in re.findall(pattern, sources(*PROGRAMS))]
    assert_all_in(names, quoted("counters.md"))
