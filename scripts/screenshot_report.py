"""Run the example survey and photograph its latest report's first screen for the README."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "report.png"
WIDTH = 1000


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("Install Chromium: `chromium` is not on PATH.")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        survey = Path(scratch) / "survey"
        for command in (["init", survey, "--example"], ["run", survey]):
            subprocess.run([sys.executable, "-m", "seropool", *command], check=True)
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-lcd-text"])
        page = browser.new_page(viewport={"width": WIDTH, "height": 800}, offline=True)
        page.goto((survey / "reports" / "index.html").as_uri())
        page.get_by_role("link", name="Read the full report").click()
        contents = page.locator("nav").bounding_box()
        area = {"x": 0, "y": 0, "width": WIDTH, "height": contents["y"] + contents["height"] + 24}
        page.screenshot(path=PICTURE, clip=area)
    print(PICTURE)


if __name__ == "__main__":
    main()
