"""The slow tests of installing. `make test-packages` builds the packages and runs them, as root."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DEBS = ROOT / "build/deb"
RELEASE, COMMIT = (ROOT / "tests/released/release").read_text().split()


def run(*argv):
    return subprocess.run(argv, cwd=ROOT, check=True, stdin=subprocess.DEVNULL, timeout=3600,
                          stdout=subprocess.PIPE, text=True, errors="replace").stdout


def deb(name, folder=DEBS):
    (path,) = folder.glob(f"{name}_*.deb")
    return path.relative_to(ROOT)


def field(package, name):
    return run("dpkg-deb", "--field", package, name).strip()


def empty(name):
    folder = Path("build/package") / name
    shutil.rmtree(ROOT / folder, ignore_errors=True)
    (ROOT / folder).mkdir(parents=True)
    return folder


def repack(package, folder, **fields):
    """The same files, as a package in that folder, with these fields changed."""
    tree, result = ROOT / folder / "tree", folder / package.name
    run("dpkg-deb", "--raw-extract", package, tree)
    control = (tree / "DEBIAN/control").read_text()
    for name, value in fields.items():
        control = re.sub(rf"^{name}: .*", f"{name}: {value}", control, flags=re.M)
    (tree / "DEBIAN/control").write_text(control)
    run("dpkg-deb", "-Zgzip", "--build", tree, result)
    shutil.rmtree(tree)
    return result


def boot(script, *packages, later="", needs=""):
    """The machine has no network, so what today's programs depend on is installed first."""
    needs = ", ".join(filter(None, [needs, field(deb("premap"), "Depends")]))
    console = run("tests/package/throwaway-root", ROOT, "env", f"LATER={later}", f"NEEDS={needs}",
                  "tests/package/boot", "build/package", script, *packages)
    print(console)
    assert "all is well" in console.splitlines()


@pytest.fixture(scope="module")
def stock():
    """Debian's own package of the Unbound that we rebuilt."""
    version = field(deb("unbound"), "Version").removesuffix("premap1")
    folder = Path("build/package/stock") / version
    (ROOT / folder).mkdir(parents=True, exist_ok=True)
    run("env", "-C", folder, "apt-get", "-o", "APT::Sandbox::User=root", "download",
        f"unbound={version}")
    return deb("unbound", ROOT / folder)


def test_lintian_accepts_the_packages():
    (changes,) = DEBS.glob("premap_*.changes")
    run("lintian", "--fail-on", "error,warning", changes)
    run("lintian", "--fail-on", "error", deb("unbound"))


@pytest.mark.parametrize("current, later", [
    ("1.22.0-2", "1.22.0-2+deb13u1"), ("1.22.0-2", "1.22.0-2+b1"), ("1.22.0-2", "1.22.0-2.1"),
    ("1.22.0-2", "1.22.0-3~bpo13+1"), ("1.22.0-2+b1", "1.22.0-2+b2"),
    ("1.22.0-2+b1", "1.22.0-2+deb13u1"), ("1.17.1-2+deb12u9", "1.17.1-2+deb12u10")])
def test_our_version_lies_between_debians_current_and_its_next(stock, current, later):
    ours = current + field(deb("unbound"), "Version").removeprefix(field(stock, "Version"))
    run("dpkg", "--compare-versions", current, "lt", ours)
    run("dpkg", "--compare-versions", ours, "lt", later)


def test_the_example_builds_against_the_packaged_library():
    output = run("tests/package/throwaway-root", ROOT, "sh", "-ec", """
        dpkg --install "$@"
        cc /usr/share/doc/libpremap-dev/examples/lookup.c $(pkg-config --cflags --libs premap) \\
            -o /tmp/lookup
        ldd /tmp/lookup""", "sh", deb("libpremap0"), deb("libpremap-dev"))
    assert "libpremap.so.0 => /" in output


def test_the_main_job_runs_under_systemd_and_apparmor():
    boot("run-packaged", *map(deb, ("premap", "premap-unbound", "unbound")), needs="nftables")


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
    premap, module = released_packages()
    before, later = empty("released"), empty("upgrade")
    # That release gave its rebuild of Unbound another version.
    version = re.sub(r"(\+b\d+)?premap1$", "+premap1", field(deb("unbound"), "Version"))
    depends = re.sub(r"unbound \(= .*?\)", f"unbound (= {version})", field(module, "Depends"))
    for name in "premap", "premap-unbound", "unbound":
        shutil.copy(ROOT / deb(name), ROOT / later)
    boot("run-upgraded", premap, repack(module, before, Depends=depends),
         repack(deb("unbound"), before, Version=version), later=later)


def repositories(stock, suffix):
    """A folder with two: Debian's package as it is, and the same under a later version."""
    later = empty(f"repositories{suffix}")
    version = field(stock, "Version")
    for name, version in ("current", version), ("fixed", version + suffix):
        (ROOT / later / name).mkdir()
        repack(stock, later / name, Version=version, Source="unbound")
        run("sh", "-c", 'cd "$0" && dpkg-scanpackages . >Packages', later / name)
    return later


def test_apt_brings_a_fix_of_unbound_past_the_packages(stock):
    boot("run-fixed", *map(deb, ("premap", "premap-unbound", "unbound")),
         later=repositories(stock, "+b9"))


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source") / "clone"
    run("git", "clone", "--quiet", ROOT.as_uri(), folder)
    return folder


def test_the_main_job_runs_from_a_clone_that_is_gone(clone, tmp_path):
    run("make", f"-j{os.cpu_count()}", "-C", clone, "install", f"PREFIX={tmp_path}")
    assert "10.2.0.0/24" in run("tests/package/run-installed", tmp_path, clone)


def test_apt_brings_a_fix_of_unbound_past_make_install(clone, stock):
    later = repositories(stock, ".1")
    run("make", "-C", clone, "install", f"DESTDIR={ROOT / later}/installed")
    run("git", "-C", clone, "checkout-index", "--all", f"--prefix={ROOT / later}/source/")
    boot("run-fixed", stock, later=later, needs="make")
