"""Redraw hualien.png from a report: python docs/images/draw_hualien.py .../report.html."""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

CREDIT = (
    "Village boundaries and population, 2021: Ministry of the Interior, Taiwan, under the Open "
    "Government Data License 1.0: https://data.gov.tw/license. The fleet, the delays and the "
    "standards are assumptions, not those of the county's service."
)
# The answer and the curve beside the map, and nothing else.
LAYOUT = """
main { display: grid; grid-template-columns: 470px 720px; grid-template-rows: auto auto 1fr;
       gap: 0 28px; max-width: none; width: 1266px; padding: 22px 24px; }
main > :not(header, #answer, #map, #reach), h2, header .note, .findings, .warning, .views,
.on-screen, .leaflet-control-zoom { display: none; }
#map { grid-area: 1 / 2 / 4; }
.atlas { margin: 0; grid-template-columns: 510px 1fr; }
.map { height: 800px; }
.tile { flex-basis: 40%; padding: 0.5em 1em; background: #e8edf2; }
.lead { font-size: 1.1em; }
#reach { font-size: 0.85em; }
#reach text { font-size: 21px; }
#reach svg { overflow: visible; }
#reach .across { transform: translate(-6px, 26px); }
"""


def main(report: Path) -> None:
    html = report.read_text(encoding="utf-8").replace("</head>", f"<style>{LAYOUT}</style></head>")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1300, "height": 1000}, device_scale_factor=1.25)
        page.set_content(html)
        page.eval_on_selector("#map .credit", "(credit, text) => credit.append(text)", CREDIT)
        picture = Image.open(io.BytesIO(page.locator("main").screenshot())).convert("RGB")
    few_colours = picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    few_colours.save(Path(__file__).with_name("hualien.png"), optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
