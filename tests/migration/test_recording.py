"""One script with much in it: what is recorded, the statuses, and the project that is written."""

import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import smallsample as ss
from smallsample.migration import ScriptCheck, read_data
from smallsample.r.requirements import r_home, rscript

pytestmark = pytest.mark.r("survival", "MASS")

SCRIPT = r'''set.seed(4)
d <- data.frame(x = rnorm(30) / 3, patient = 1:30, arm = gl(2, 15, labels = c("z", "<b>\"\n'")))
d$y <- rbinom(30, 1, 0.5)
summary(d)
lambda <- glm(y ~ x + arm, binomial, d) # """ <script>
summary(lambda)
for (i in 1:40) {
  d$noise <- rnorm(30)
  fit <- glm(y ~ noise, poisson, d[sample(30, replace = TRUE), ])
  if (i %% 2 == 0) confint.default(fit)
  glm(reformulate(c("x", "arm")[i %% 2 + 1], "y"), binomial, d)
}
weibull <- survival::survreg(survival::Surv(time, status) ~ age, survival::lung)
summary(weibull)
invisible(proj(lambda))
altered <- lambda
altered$coefficients[2] <- altered$coefficients[2] * 1.0001
curve <- nls(rate ~ a * conc / (b + conc), Puromycin, list(a = 200, b = 0.1), list(tol = 0.003))
fisher.test(table(mtcars$cyl, mtcars$carb > 2, mtcars$am)[, , 1], simulate.p.value = TRUE)
apart <- glm(y ~ x, binomial, data.frame(y = rep(0:1, each = 4), x = 1:8))
shown <- capture.output(print(lambda), formula(lambda), t.test(d$x + 1), runif(1), ls())
writeLines(c(shown, sprintf("%a", d$x[1])), "shown.txt")
check <- function() {
  stop("the end")
}
check()
glm(y ~ 1, binomial, d)
'''


@pytest.fixture(scope="module")
def migration(port):
    return port(SCRIPT)


@pytest.fixture(scope="module")
def folder(migration):
    return Path(migration.files[0]).parent


def rows(migration, line):
    return migration.to_frame().query("line == @line")


def test_each_of_the_users_calls_has_a_row_and_no_other_call_has(migration):
    table = migration.to_frame()
    assert list(table.columns) == ["line", "call", "status", "detail"]
    loop = {9: 40, 10: 20, 11: 40}
    single = dict.fromkeys([5, 6, 13, 14, 15, 17, 18, 19, 20, 21, 24], 1)
    assert table.line.value_counts().to_dict() == loop | single
    assert set(table.query("line < 13").status) == {"agrees"}
    assert table.call[0] == "glm(y ~ x + arm, binomial, d)"


def test_recording_changes_nothing_that_the_script_sees(folder):
    recorded = (folder.parent / "shown.txt").read_text()
    subprocess.run([rscript(r_home()), "analysis.R"], cwd=folder.parent, capture_output=True)
    assert recorded == (folder.parent / "shown.txt").read_text()


def test_what_has_no_port_is_listed(migration):
    assert rows(migration, 13).detail.item() == "survival::survreg() has no port."
    assert "line 13" in rows(migration, 14).detail.item()
    assert rows(migration, 14).status.item() == "not ported"


def test_a_tampered_fit_differs(migration):
    assert rows(migration, 17).status.item() == "differs"
    assert "coefficients[x]" in rows(migration, 17).detail.item()


def test_rs_own_error_needs_evidence(migration):
    assert rows(migration, 19).status.item() == "within R's error"
    assert "other seeds" in rows(migration, 19).detail.item()
    curve = rows(migration, 18)
    assert curve.status.item() == "agrees" or "With strict stopping rules" in curve.detail.item()
    assert curve.status.item() != "differs"


def test_a_wrong_figure_of_rs_stands_beside_the_right_one(migration):
    assert "inf" in rows(migration, 20).detail.item()


def test_an_error_keeps_the_calls_before_it(migration):
    assert migration.stopped == "R stopped at line 24 of analysis.R: the end"
    assert not migration.agrees


def test_the_script_reads_like_the_original(folder):
    text = (folder / "analysis.py").read_text("utf-8")
    assert "NOT translated" in text
    assert '\nlambda_ = R.glm("y ~ x + arm", family=R.binomial, data=d)\n' in text
    assert "#   6 | summary(lambda)\nprint(R.summary(lambda_))\n" in text
    assert text.count("\nfor ") == 1
    assert "\n    all_fit.append(fit)\n" in text
    assert text.count("R.glm(") == 5


def test_the_data_keep_their_digits_and_levels_and_no_unused_column(folder):
    table = read_data(folder / "data" / "d.csv")
    assert set(table.columns) == {"x", "y", "arm"}
    assert list(table.arm.cat.categories) == ["z", "<b>\"\n'"]
    assert table.x[0] == float.fromhex((folder.parent / "shown.txt").read_text().split()[-1])
    loop = json.loads((folder / "data" / "loop_line_9.json").read_text("utf-8"))
    assert len(loop["columns"]) == 2 * 40  # the resampled ones; those of d are not repeated


def test_the_projects_own_tests_run_and_fail_only_for_the_tampered_fit(folder, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.delenv("PYTEST_ADDOPTS", raising=False)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    assert "1 failed, 9 passed, 4 skipped" in printed
    assert "line 17: glm" in printed


def test_other_data_fail_the_projects_tests(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    table = read_data(copy / "data" / "d.csv")
    table.assign(x=table.x.round(3)).to_csv(copy / "data" / "d.csv", index=False)
    check = ScriptCheck(copy / "analysis.py", copy / "r_numbers.json")
    assert "coefficients" in check.differences("line 5: glm")[0]
    assert check.differences("line 9: glm") == []


def test_the_report_has_hashes_and_versions_and_escapes_text(migration, folder):
    page = (folder / "report.html").read_text("utf-8")
    for path in (folder.parent / "analysis.R", folder / "analysis.py", folder / "data" / "d.csv"):
        assert hashlib.sha256(path.read_bytes()).hexdigest() in page
    assert f"survival {migration.versions['survival']}" in page
    assert "arm&lt;b&gt;" in page
    assert "<b>" not in page


def test_the_result_is_stored_whole(migration):
    assert ss.from_json(migration.to_json()).summary() == migration.summary()


@pytest.mark.r("arm")
def test_what_the_replayed_calls_print_stays_out_of_the_output(port, capsys):
    assert port("arm::display(step(lm(mpg ~ wt + drat, mtcars)))").agrees
    assert not capsys.readouterr().out
