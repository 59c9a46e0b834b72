"""The slow tests of installing. `make test-packages` builds the packages and runs them, as root."""

import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DEBS = ROOT / "build/deb"
RELEASE, COMMIT = (ROOT / "tests/released/release").read_text().split()


def run(*argv):
    return subprocess.run(argv, cwd=ROOT, check=True, stdin=subprocess.DEVNULL, timeout=3600,
                          stdout=subprocess.PIPE, text=True, errors="replace").stdout


def deb(name, folder=DEBS):
    (path,) = folder.glob(f"{name}_*.deb")
    return path.relative_to(ROOT)


def test_lintian_accepts_the_packages():
    (changes,) = DEBS.glob("premap_*.changes")
    run("lintian", "--fail-on", "error,warning", changes)
    run("lintian", "--fail-on", "error", deb("unbound"))


def test_the_module_depends_on_exactly_its_unbound():
    version = run("dpkg-deb", "--field", deb("unbound"), "Version").strip()
    assert version.endswith("+premap1")
    assert f"unbound (= {version})" in run("dpkg-deb", "--field", deb("premap-unbound"), "Depends")


def test_the_example_builds_against_the_packaged_library():
    output = run("tests/package/throwaway-root", ROOT, "sh", "-ec", """
        dpkg --install "$@"
        cc /usr/share/doc/libpremap-dev/examples/lookup.c $(pkg-config --cflags --libs premap) \\
            -o /tmp/lookup
        ldd /tmp/lookup""", "sh", deb("libpremap0"), deb("libpremap-dev"))
    assert "libpremap.so.0 => /" in output


def test_the_main_job_runs_under_systemd_and_apparmor():
    console = run("tests/package/throwaway-root", ROOT, "tests/package/boot", "build/package",
                  "run-packaged", *map(deb, ("premap", "premap-unbound", "unbound")))
    assert "all is well" in console.splitlines(), console


def released_packages():
    """Built once, by the previous release's own script, against today's Unbound."""
    folder = ROOT / "build/deb-released" / RELEASE
    if not list(folder.glob("premap_*.changes")):
        shutil.rmtree(folder, ignore_errors=True)
        (folder / "source").mkdir(parents=True)
        run("git", "archive", "-o", folder / "source.tar", COMMIT)
        run("tar", "-xf", folder / "source.tar", "-C", folder / "source")
        (folder / "unbound").symlink_to(DEBS / "unbound")
        run(folder / "source/scripts/premap-deb", folder)
    return deb("premap", folder), deb("premap-unbound", folder)


def test_running_daemons_are_upgraded_with_their_configuration():
    console = run("tests/package/throwaway-root", ROOT, "env", "LATER=build/deb",
                  "tests/package/boot", "build/package", "run-upgraded",
                  *released_packages(), deb("unbound"))
    assert "all is well" in console.splitlines(), console


def test_the_main_job_runs_from_a_clone_that_is_gone(tmp_path):
    clone, prefix = tmp_path / "clone", tmp_path / "prefix"
    run("git", "clone", "--quiet", ROOT.as_uri(), clone)
    run("make", "-C", clone, "install", f"PREFIX={prefix}")
    assert "10.2.0.0/24" in run("tests/package/run-installed", prefix, clone)
