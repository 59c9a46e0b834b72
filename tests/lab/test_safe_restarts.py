"""With the shortest configuration a restart keeps the state, and a slip loses nothing."""

import signal

import pytest

from lab import ROOT, wait_for

SERVER, ROUTER = "192.0.2.1", "192.0.2.11"
MS = f'listen = {SERVER}\nsite a {{ key = secret prefixes = 10.1.0.0/16 }}\n'
ITR = f"rlocs = {ROUTER}\nmap-resolver {SERVER} {{}}\n"
ETR = ITR + f"map-server {SERVER} {{ key = secret }}\n"
ONE, TWO = f"10.1.1.0/24 {ROUTER}\n", f"10.1.2.0/24 {ROUTER}\n"
EMPTIED = ["", "# exported on Monday\n"]


@pytest.fixture
def host(lab):
    return lab.namespace("host", SERVER, ROUTER)


def eids(server):
    return [row["eid"] for row in server.show("cache")]


def wait_eids(server, *wanted):
    wait_for(lambda: eids(server) == list(wanted), f"the table to be {wanted}")


def register(lab, host, *options):
    return lab.start_cli(host, "register", "eids.txt", "-m", SERVER, "-k",
                         lab.write("site.key", "secret"), *options)


def restarted(lab, host, config, folders):
    """What a server has after a restart, of a site that will not register again."""
    env = {"STATE_DIRECTORY": ":".join(str(lab.directory / name) for name in folders)}
    server = lab.ms(host, MS + config, env=env)
    lab.write("eids.txt", ONE)
    assert register(lab, host).wait() == 0
    server.reload()
    server.stop()
    return eids(lab.ms(host, MS + config, env=env))


@pytest.mark.parametrize("config, folders, used", [
    ("", ["premap/ms"], "premap/ms"),
    ("", ["other", "premap/ms", "last"], "premap/ms"),
    ("", ["first", "items"], "first/ms"),
    ("state-dir = mine", ["premap/ms"], "mine"),
])
def test_the_state_goes_to_systemds_folder(lab, host, config, folders, used):
    assert restarted(lab, host, config, folders) == ["10.1.1.0/24"]
    written = {path.parent for path in lab.directory.glob("*/**/*") if path.is_file()}
    assert written == {lab.directory / used}


def test_an_empty_state_dir_writes_nothing(lab, host):
    assert restarted(lab, host, 'state-dir = ""', ["premap/ms"]) == []
    assert not (lab.directory / "premap").exists()
    path = lab.write("off.conf", 'state-dir = ""')
    assert 'state-dir = ""' in host.run(lab.programs / "premap-ms", "-nv", "-c", path).stdout


def test_two_daemons_with_one_folder_share_no_file(lab, host):
    state = lab.directory / "state"
    for program, config in ("premap-ms", MS), ("premap-itr", ITR):
        lab.daemon(host, program, config, env={"STATE_DIRECTORY": str(state)}).stop()
    assert sorted(path.name for path in state.iterdir()) == ["itr", "ms"]


@pytest.mark.parametrize("emptied", EMPTIED)
def test_an_emptied_file_leaves_the_servers_table(lab, host, emptied):
    lab.write("map.txt", emptied)
    server = lab.ms(host, MS + "mappings = map.txt")
    server.reload()
    for text in ONE + TWO, ONE:
        lab.write("map.txt", text)
        server.reload()
    lab.write("map.txt", emptied)
    for _ in range(2):
        assert "remove `mappings`" in server.reload(ok=False)
    assert eids(server) == ["10.1.1.0/24"]
    server.reload(MS)
    wait_eids(server)


def test_an_emptied_file_leaves_a_routers_registrations(lab, host):
    server, config = lab.ms(host, MS), ETR + "eids = 10.1.0.0/24\n"
    lab.write("eids.txt", ONE + TWO)
    router = lab.itr(host, config + "eids-file = eids.txt")
    wait_eids(server, "10.1.0.0/24", "10.1.1.0/24", "10.1.2.0/24")
    lab.write("eids.txt", "")
    assert "remove `eids-file`" in router.reload(ok=False)
    lab.write("eids.txt", ONE)
    router.reload()
    wait_eids(server, "10.1.0.0/24", "10.1.1.0/24")
    router.reload(config)
    wait_eids(server, "10.1.0.0/24")


def test_an_emptied_file_leaves_what_a_command_has_registered(lab, host):
    server = lab.ms(host, MS)
    lab.write("eids.txt", ONE)
    command = register(lab, host, "--stay")
    wait_eids(server, "10.1.1.0/24")
    lab.write("eids.txt", "")
    command.signal(signal.SIGHUP)
    command.wait_log("the old mappings stay: .* stop this command")
    assert eids(server) == ["10.1.1.0/24"]
    command.stop()
    wait_eids(server)


def test_the_sample_key_is_refused_everywhere(lab, host):
    key = lab.write("sample.key", "change me\n")
    lab.write("eids.txt", ONE)
    for argv in (["premap-itr", "-n", "-c", ROOT / "conf/premap-itr.conf"],
                 ["premap-ms", "-n", "-c", lab.write("a", MS.replace("secret", '"Change me"'))],
                 ["premap-ms", "-n", "-c", lab.write("b", MS.replace("secret", "(hidden)"))],
                 ["premap-ms", "-n", "-c", lab.write("c", MS.replace(" = secret", f"-file={key}"))],
                 ["premap", "register", "eids.txt", "-m", SERVER, "-k", key]):
        result = host.run(lab.programs / argv[0], *argv[1:], check=False)
        assert result.returncode == 3 and "sample key" in result.stderr, argv
    host.run(lab.programs / "premap-ms", "-n", "-c",
             lab.write("d", MS.replace("secret", '"change me not"')))
