"""Take the picture of the preview: ``python docs/images/screenshot.py``."""

import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def main() -> None:
    """Open a sample, wait for the first answer, and save what the browser shows."""
    sys.path.append(str(ROOT / "tests"))
    import chromium
    from playwright.sync_api import expect

    with (
        chromium.launched() as browser,
        chromium.served("coffee_noisy.png", folder=ROOT / "sample_data") as address,
        chromium.visited(browser, address, 1000, 570) as page,
    ):
        expect(page.locator("#answer-caption")).to_contain_text("Auto")
        page.wait_for_timeout(3000)
        page.screenshot(path=Path(__file__).with_name("preview.png"))


if __name__ == "__main__":
    main()
