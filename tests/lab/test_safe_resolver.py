"""premap-unbound keeps the operator's settings. tests/package has it under systemd and apt."""

import os

import pytest

from dns_rig import AUTHORITY, LISTENER, Rig, install_switch
from lab import BUILD


class Resolver:
    """An Unbound that its operator has set up and stopped, and the installed switch."""

    def __init__(self, lab, server):
        self.lab, self.rig, self.prefix = lab, Rig(lab), lab.directory / "prefix"
        self.switch = install_switch(self.prefix)
        lab.nsd(self.rig.host, {"example": "www A 10.2.0.10\nbad A 10.9.0.1"}, [AUTHORITY])
        lab.write("premap.conf", f'group = {{"{LISTENER}"}}')
        self.unbound = lab.unbound(self.rig.host, None, stubs={"example": AUTHORITY},
                                   server=server, env={"PREMAP_MODULE_CONF": ""})
        self.unbound.stop()
        self.path = self.unbound.config_path

    def add(self, text):
        self.path.write_text(self.path.read_text() + text)

    def turn_on(self):
        self.add((self.prefix / "share/premap/unbound.conf").read_text())

    def run(self, verb):
        return self.rig.host.run(self.switch, verb, self.path, check=False)

    def modules(self):
        return self.rig.host.run(BUILD / "unbound/unbound-checkconf", "-o", "module-config",
                                 self.path).stdout.strip()


def test_the_module_works_inside_the_operators_chroot_and_before_their_modules(lab):
    resolver = Resolver(lab, f'chroot: "{lab.directory}"\nmodule-config: "respip iterator"\n'
                        "response-ip: 10.9.0.0/16 always_nxdomain")
    resolver.turn_on()
    assert resolver.run("update").returncode == 0
    assert resolver.modules() == "dynlib respip iterator"
    resolver.unbound.restart()
    for _ in range(2):
        assert os.readlink(f"/proc/{resolver.unbound.pid}/root") == str(lab.directory)
        assert resolver.rig.ask("www.example") and resolver.rig.listener.wait(form="response")
        assert not resolver.rig.ask("bad.example")
        resolver.unbound.reload()


def test_it_follows_the_operators_changes_and_touches_nothing_unasked(lab):
    resolver = Resolver(lab, "")
    untouched = resolver.path.read_text()
    assert resolver.run("update").returncode == 0
    assert resolver.path.read_text() == untouched and resolver.modules() == "iterator"
    resolver.turn_on()
    for modules in "validator iterator", "dns64 iterator":
        resolver.add(f'server: module-config: "{modules}"')
        for verb in "update", "reload":
            assert resolver.run(verb).returncode == 0
            assert resolver.modules() == f"dynlib {modules}"
    assert resolver.path.read_text().count("include-toplevel") == 1
    resolver.add("no such line\n")
    assert resolver.run("update").returncode != 0
    resolver.path.write_text(resolver.path.read_text().replace("no such line", ""))
    assert resolver.modules() == "dynlib dns64 iterator"
    assert resolver.run("off").returncode == 0 and resolver.modules() == "dns64 iterator"


@pytest.mark.parametrize("modules", ["respip iterator", "dynlib respip iterator"])
def test_it_steps_aside_for_another_unbound_and_says_so(lab, modules):
    resolver = Resolver(lab, "")
    resolver.add(f'server: module-config: "{modules}"\n')
    resolver.turn_on()
    resolver.run("update")
    assert resolver.modules() == "dynlib respip iterator"
    install_switch(resolver.prefix, "UNBOUND_PACKAGE=0.1-1premap1")
    result = resolver.run("update")
    assert result.returncode == 1 and "is OFF" in result.stderr and "make deb" in result.stderr
    assert resolver.modules() == "respip iterator"
    resolver.unbound.restart()
    assert resolver.rig.ask("www.example")


def test_a_link_in_the_chroot_is_not_followed(lab):
    resolver = Resolver(lab, "")
    jail, outside = lab.directory / "jail", lab.directory / "outside"
    for folder in jail, outside:
        folder.mkdir()
    (jail / lab.directory.parts[1]).symlink_to(outside)
    resolver.add(f'server: chroot: "{jail}"\n')
    resolver.turn_on()
    assert "cannot be copied" in resolver.run("update").stderr
    assert resolver.modules() == "iterator" and list(outside.iterdir()) == []
