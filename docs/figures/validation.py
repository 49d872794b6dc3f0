"""A screenshot of the validation report. It needs Chromium on PATH."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import smallsample as ss

IMAGE = Path(__file__).resolve().parents[1] / "images" / "validation.png"
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)


def screenshot(page: Path, image: Path, *, width: int, height: int) -> None:
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        raise SystemExit("Chromium was not found on PATH.")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with tempfile.TemporaryDirectory() as profile:
        options = [f"--user-data-dir={profile}", f"--window-size={width},{height}"]
        options += ["--no-sandbox"] if as_root else []
        command = [browser, *FLAGS.split(), *options, f"--screenshot={image}", page.as_uri()]
        subprocess.run(command, check=True, capture_output=True)


def main() -> None:
    fit = ss.firth("diabetic ~ glu", ss.datasets.load("pima"))
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        ss.crosscheck(fit, source="auto").to_html(page)
        screenshot(page, IMAGE, width=940, height=1300)


if __name__ == "__main__":
    main()
