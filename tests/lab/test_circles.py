"""scripts/circles, on small trees that are made for it."""

import subprocess

import pytest

from lab import ROOT


def calls(name, other):
    return f"void {other}(void);\nvoid {name}(void) {{ {other}(); }}\n"


@pytest.fixture
def check(tmp_path):
    def run(files, compiled=True):
        for name, text in files.items():
            source, built = tmp_path / name, (tmp_path / "objects" / name).with_suffix(".o")
            for path in source, built:
                path.parent.mkdir(parents=True, exist_ok=True)
            source.write_text(text)
            if compiled and source.suffix == ".c":
                subprocess.run(["cc", "-I", tmp_path, "-c", "-o", built, source], check=True)
        done = subprocess.run([ROOT / "scripts/circles", "objects"], cwd=tmp_path, text=True,
                              capture_output=True)
        return done.returncode, done.stdout.splitlines()
    return run


def test_uses_that_point_down_pass(check):
    assert check({"base/c.h": "", "base/c.c": '#include "base/c.h"\nvoid c(void) {}\n',
                  "base/b.c": calls("b", "c"), "itr-listener/a.c": calls("a", "b")}) == (
        0, ["No circle among 3 modules, and no use the wrong way."])


def test_a_circle_of_calls_and_an_include_is_listed_with_its_edges(check):
    assert check({"lisp/a.h": "", "lisp/a.c": calls("a", "b"), "lisp/b.c": calls("b", "c"),
                  "lisp/c.c": '#include "lisp/a.h"\nvoid c(void) {}\n',
                  "lisp/outside.c": calls("outside", "a")}) == (
        1, ["a circle of 3 modules:", "  lisp/a -> lisp/b: b", "  lisp/b -> lisp/c: c",
            "  lisp/c -> lisp/a: a.h"])


@pytest.mark.parametrize("user, used", [("base", "wire"), ("router", "itr-listener"),
                                        ("cli", "mapping-server"),
                                        ("resolver-module", "mapping-client")])
def test_an_include_that_points_up_or_across_is_listed(check, user, used):
    assert check({f"{user}/a.h": f'#include "{used}/b.h"\n', "base/c.c": "int c;\n"}) == (
        1, [f"the wrong way: {user}/a -> {used}/b: b.h"])


def test_a_missing_object_is_an_error_and_no_pass(check):
    assert check({"base/a.c": "int a;\n"}, compiled=False) == (2, [])
