"""The fixtures `lab` and `sites`. The harness is described in lab/__init__.py."""

from typing import Any, Generator, Iterator

import pytest

from lab import BUILD, Lab, TwoSites
from lab.core import missing_privileges


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--plain", action="store_true",
                     help="test build/bin instead of the sanitized build/asan/bin")
    parser.addoption("--forwarding", choices=["kernel", "daemon"], default="",
                     help="the path of every builtin router, instead of the default")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """A test marked both_paths runs again with all forwarding left to the daemon."""
    if metafunc.definition.get_closest_marker("both_paths") and \
            not metafunc.config.getoption("--forwarding"):
        metafunc.parametrize("lab", ["", "daemon"], ids=["default", "daemon"], indirect=True)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "both_paths: with the kernel and the daemon forwarding")


@pytest.fixture(scope="session")
def privileges() -> None:
    if reason := missing_privileges():
        pytest.skip(f"the lab cannot run: {reason}")


@pytest.fixture(name="lab")
def lab_fixture(request: pytest.FixtureRequest, privileges: None) -> Iterator[Lab]:
    with Lab(BUILD / ("bin" if request.config.getoption("--plain") else "asan/bin")) as lab:
        lab.forwarding = getattr(request, "param", request.config.getoption("--forwarding"))
        yield lab


@pytest.fixture
def sites(lab: Lab) -> TwoSites:
    """Without delays; for those, call TwoSites(lab, dns_ms=50, mapping_ms=20)."""
    return TwoSites(lab)


@pytest.hookimpl(hookwrapper=True)  # type: ignore[misc]
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    """Shows the end of each log beside a failure."""
    report = (yield).get_result()
    lab = getattr(item, "funcargs", {}).get("lab")
    if report.failed and lab:
        report.sections += [(process.name, process.log()[-3000:])
                            for process in lab.processes if process.log()]
