"""Without R, or with an rpy2 that does not fit it, the user learns what mends it."""

import os
import subprocess
import sys

import pytest

from smallsample.r import diagnosis, requirements

COMMAND = "import sys; from smallsample.cli.main import main; sys.exit(main(sys.argv[1:]))"


def run(*arguments, **environment):
    command = [sys.executable, "-c", COMMAND, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.fixture
def no_r(tmp_path):
    return {"R_HOME": str(tmp_path / "absent")}


def broken_rpy2(folder, code):
    (folder / "rpy2").mkdir()
    (folder / "rpy2" / "__init__.py").write_text(code)
    return os.pathsep.join([str(folder), *sys.path])


def test_doctor_without_r(no_r):
    done = run("doctor", **no_r)
    assert (done.returncode, done.stderr) == (0, "")
    assert "not found" in done.stdout
    assert requirements.INSTALL_R in done.stdout
    assert 'install.packages("logistf"' in done.stdout


def test_a_check_without_r_is_a_short_error(no_r):
    done = run("fit", "pima", "diabetic ~ glu", "--check-r", **no_r)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: R was not found")


def test_verify_without_r_uses_recordings_and_says_so(no_r):
    done = run("verify", "glm/pima-logistf", **no_r)
    assert done.returncode == 0
    assert "0 against live R and 3 against R's recorded answers" in done.stdout


@pytest.mark.r
def test_a_working_pair():
    assert diagnosis.examine_rpy2(requirements.r_version()).problem == ""


@pytest.mark.r
@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("raise Exception(\"symbol 'R_getVar' not found\")", "R_getVar"),
        ("import os; os.kill(os.getpid(), 9)", "crashed"),
    ],
)
def test_doctor_survives_a_mismatched_pair(tmp_path, monkeypatch, code, cause):
    monkeypatch.setenv("PYTHONPATH", broken_rpy2(tmp_path, code))
    finding = diagnosis.examine_rpy2("4.2.2")
    assert "does not start with R 4.2.2" in finding.problem
    assert cause in finding.problem
    assert finding.command == requirements.INSTALL_RPY2


@pytest.mark.r
def test_a_check_on_a_mismatched_pair_names_the_command(tmp_path):
    path = broken_rpy2(tmp_path, "raise Exception(\"symbol 'R_getVar' not found\")")
    done = run("fit", "pima", "diabetic ~ glu", "--check-r", PYTHONPATH=path)
    assert done.returncode == 2
    assert requirements.INSTALL_RPY2 in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.r
def test_a_missing_package_is_told_from_an_installed_one():
    present, absent = diagnosis.examine_packages(["splines", "absentpackage"])
    assert (present.version, present.command) == (requirements.r_version(), "")
    assert absent.problem == "missing"
    assert "absentpackage" in absent.command
