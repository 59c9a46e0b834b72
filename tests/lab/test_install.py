"""make install, the manual pages, the units and completion. tests/package has the slow tests."""

import os
import re
import subprocess

import pytest

from lab import BUILD, ROOT

PAGES = {"premap": "premap.1", "premap-itr": "premap-itr.8", "premap-ms": "premap-ms.8"}


def run(*argv, **options):
    return subprocess.run(argv, check=True, stdout=subprocess.PIPE, text=True, timeout=600,
                          **options).stdout


def install(*settings):
    run("make", "-C", ROOT, "install", *settings)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    install(f"PREFIX={folder}")
    return folder


def test_the_main_job_runs_with_the_checkout_gone(privileges, prefix):
    assert "10.2.0.0/24" in run(ROOT / "tests/package/run-installed", prefix, ROOT)


def test_destdir_holds_everything_and_an_edited_file_stays(tmp_path):
    edited = tmp_path / "etc/premap/premap-ms.conf"
    edited.parent.mkdir(parents=True)
    edited.write_text("# mine\n")
    install(f"DESTDIR={tmp_path}", "PREFIX=/usr")
    assert edited.read_text() == "# mine\n" and edited.with_name("premap-itr.conf").exists()
    unit = (tmp_path / "usr/lib/systemd/system/premap-ms.service").read_text()
    assert "ExecStart=/usr/sbin/premap-ms -c /etc/premap/premap-ms.conf\n" in unit
    drop_in = tmp_path / "usr/lib/systemd/system/unbound.service.d/10-premap.conf"
    assert "ExecStart=/usr/sbin/premap-unbound run " in drop_in.read_text()
    for path in filter(os.path.isfile, tmp_path.rglob("*")):
        assert not re.search(rb"@(PREFIX|[A-Z]+DIR|VERSION)@|" + re.escape(bytes(tmp_path)),
                             path.read_bytes()), path


def test_uninstall_leaves_only_the_configuration(tmp_path):
    install(f"DESTDIR={tmp_path}")
    run("make", "-C", ROOT, "uninstall", f"DESTDIR={tmp_path}")
    assert {path.parent for path in tmp_path.rglob("*") if path.is_symlink() or path.is_file()} \
        == {tmp_path / "etc/premap"}


def test_the_example_builds_against_the_installed_library(prefix, tmp_path):
    env = {**os.environ, "PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig",
           "LD_LIBRARY_PATH": f"{prefix}/lib"}
    run("cc", prefix / "share/doc/premap/examples/lookup.c", "-o", tmp_path / "lookup",
        *run("pkg-config", "--cflags", "--libs", "premap", env=env).split())
    assert f"=> {prefix}/lib/libpremap.so.0" in run("ldd", tmp_path / "lookup", env=env)


@pytest.mark.parametrize("daemon", ["premap-itr", "premap-ms"])
def test_systemd_finds_the_unit_sound_and_confined(prefix, daemon):
    unit = prefix / f"lib/systemd/system/{daemon}.service"
    complaints = run("systemd-analyze", "verify", "--man=no", unit, stderr=subprocess.STDOUT)
    assert daemon not in complaints
    run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)
    sample = prefix / f"etc/premap/{daemon}.conf"
    sample.write_text(sample.read_text().replace("change me", "changed"))
    run(prefix / "sbin" / daemon, "-n", "-c", sample)


def test_systemd_finds_the_taps_unit_sound_and_confined(prefix):
    unit = prefix / "lib/systemd/system/premap-tap.service"
    complaints = run("systemd-analyze", "verify", "--man=no", unit, stderr=subprocess.STDOUT)
    assert "premap-tap" not in complaints
    run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)
    assert f"EnvironmentFile={prefix}/etc/premap/premap-tap.conf\n" in unit.read_text()
    assert (prefix / "etc/premap/premap-tap.conf").exists()


def test_mandoc_accepts_the_pages():
    assert run("mandoc", "-Tlint", "-Wwarning", *(ROOT / "man").iterdir()) == ""


@pytest.mark.parametrize("program", PAGES)
def test_the_page_has_every_command_and_option(program):
    page = (ROOT / "man" / PAGES[program]).read_text()
    text = run(BUILD / "bin" / program, "--help")
    for verb in re.findall(r"^  ([a-z]+) ", text, re.MULTILINE):
        assert f".It Cm {verb}" in page
        text += run(BUILD / "bin" / program, verb, "--help")
    options = set(re.findall(r"^ +(?:-., )?-(-[\w-]+)", text, re.MULTILINE))
    assert "-help" in options and options - set(page.split()) == set()


def test_the_changelog_and_the_package_have_the_programs_version():
    version = run("dpkg-parsechangelog", "-l-", "-S", "Version",
                  input=run(ROOT / "scripts/debian-changelog"))
    assert run(BUILD / "bin/premap", "--version") == f"premap {version}"


@pytest.mark.parametrize("line, expected", [
    ("premap s", "show subscribe"),
    ("premap show s", "sites stats subscribers"),
    ("premap tap --r", "--rate --read"),
    ("premap tap -i lo", "lo"),
    ("premap-ms --c", "--check --config"),
    ("premap-itr -c x", ""),
])
def test_bash_completes(prefix, line, expected):
    script = """. "$0"; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        _premap "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}" """
    words = line.split()
    offered = run("bash", "-c", script, prefix / "share/bash-completion/completions" / words[0],
                  *words, env={"PATH": f"{prefix}/bin:{prefix}/sbin:/usr/bin:/bin"})
    assert sorted(offered.split()) == expected.split()
