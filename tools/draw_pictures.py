"""Draws the README's contours and the tutorial's view of the report: `python tools/draw_pictures.py`.

The example is released with its 12 patches. Its records are then given the patches of a finer grid.
It needs the `test` extra, and Chromium on the PATH.
"""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from scipy.stats import norm

import hepsl
from hepsl.examples.search import patch_at
from hepsl.pipeline.example import write_example
from hepsl.plots.figures import BANDS, COLOURS, rendered, style

IMAGES = Path(__file__).resolve().parents[1] / "docs/images"
HEAVY, LIGHT = range(700, 1301, 50), range(0, 651, 50)
LINES = {
    "full": {"label": "full likelihood", "lw": 5},
    "slls": {"label": "SLLS", "lw": 2.4},
    "sl": {"label": "SL", "lw": 2.4, "ls": (0, (1.5, 2)), "color": "#56b4e9"},
}


def significances(source: Path, folder: Path) -> np.ndarray:
    """(light, heavy, 6): the observed and the five expected CLs, in σ, which interpolate well."""
    rows = []
    for light in LIGHT:
        for heavy in HEAVY:
            (folder / "patch.json").write_text(json.dumps(patch_at(heavy, light)["patch"]))
            found = hepsl.cls(source, patch=folder / "patch.json")
            rows.append([found.observed, *found.expected])
    return norm.isf(rows).reshape(len(LIGHT), len(HEAVY), 6)


def draw_contours(z: dict[str, np.ndarray]) -> bytes:
    drawn, level = Figure((6.6, 3.1), layout="constrained"), norm.isf(0.05)
    axes = drawn.subplots()
    for edge, colour in ((2, BANDS[0]), (4, "white")):
        axes.contourf(HEAVY, LIGHT, z["full"][..., edge], [level, np.inf], colors=colour)
    axes.contour(HEAVY, LIGHT, z["full"][..., 3], [level], colors="#555555", linewidths=1, linestyles="--")
    for form, line in LINES.items():
        line = {"color": COLOURS[form], "ls": "-", **line}
        settings = {"colors": line["color"], "linewidths": line["lw"], "linestyles": [line["ls"]]}
        axes.contour(HEAVY, LIGHT, z[form][..., 0], [level], **settings)
        axes.plot([], [], **line)
    axes.plot([], [], color="#555555", lw=1, ls="--", label="expected (full)")
    axes.fill_between([], [], color=BANDS[0], label="expected ±1σ")
    axes.text(760, 180, "excluded at 95% CL")
    axes.set(xlabel="mass of the heavy particle [GeV]", ylabel="mass of the light particle [GeV]")
    axes.legend(loc="upper right")
    return rendered(drawn, dpi=110)


def photograph(report: Path) -> bytes:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 640})
        page.goto(report.as_uri())
        return page.screenshot()


def main() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_example(folder)
        workspace, out = folder / "workspace.json", folder / "out"
        hepsl.release(folder / "recipe.yaml", out)
        sources = {"full": workspace, "slls": out / "slls.json", "sl": out / "sl.json"}
        z = {form: significances(source, folder) for form, source in sources.items()}
        with style():
            (IMAGES / "contours.png").write_bytes(draw_contours(z))
        (IMAGES / "report.png").write_bytes(photograph(out / "report.html"))


if __name__ == "__main__":
    main()
