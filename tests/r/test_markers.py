"""The rules of tests/conftest.py, in a pytest run of their own on a pretended installation."""

import os
import subprocess
import sys
from pathlib import Path

CONFTEST = Path(__file__).parents[1] / "conftest.py"
INSTALLATION = """
def obstacle(package="R"):
    return f"no {package}" if package in os.environ["MISSING"].split() else None
"""
TESTS = """
import pytest
@pytest.mark.r
def test_base(): pass
@pytest.mark.r("lme4")
def test_debian(): pass
@pytest.mark.r("logistf")
def test_cran(): pass
@pytest.mark.slow_r
def test_slow(): pass
"""


def run(folder, *options, missing, required):
    (folder / "conftest.py").write_text(CONFTEST.read_text() + INSTALLATION)
    (folder / "test_it.py").write_text(TESTS)
    settings = {
        "MISSING": missing,
        "SMALLSAMPLE_REQUIRE_R": str(int(required)),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "PYTEST_ADDOPTS": "",
    }
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:warnings", *options]
    environment = {**os.environ, **settings}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_without_r_live_tests_skip_and_are_counted(tmp_path):
    done = run(tmp_path, "--slow-r", missing="R", required=False)
    assert "3 live R tests skipped" in done.stdout
    assert "1 passed, 3 skipped" in done.stdout


def test_where_r_is_required_only_packages_that_debian_lacks_may_skip(tmp_path):
    done = run(tmp_path, missing="lme4 logistf", required=True)
    assert "1 without logistf\n  test_it.py::test_cran" in done.stdout
    assert "1 passed, 1 skipped, 1 deselected, 1 error" in done.stdout


def test_where_r_is_required_its_absence_fails(tmp_path):
    done = run(tmp_path, missing="R", required=True)
    assert done.returncode == 1
    assert "3 errors" in done.stdout
