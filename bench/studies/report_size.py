"""Prints the size of two large reports, and how long Chromium takes to show their first charts.

Usage: python bench/studies/report_size.py    (needs Debian's chromium and chromium-driver)
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from mzkern import Factorization, plot, simulate
from mzkern.workflows.chromatography import deconvolve
from mzkern.workflows.unmix import Unmixing

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from reference import browser

_ROUNDS = 3


def reports() -> dict[str, plot.Report]:
    run = simulate.chromatographic_run(
        compounds=6400, seconds=24_000, background_ions=5, noise_peaks=2
    )
    compounds = deconvolve(run.run)
    rng, pixels = np.random.default_rng(0), np.indices((256, 256)).reshape(2, -1).T
    fit = Factorization(rng.random((len(pixels), 12)), rng.random((12, 2000)), 1.0, 1, True)
    image = Unmixing(fit, 50.0 + np.arange(2000), np.arange(256.0**2), "pixel", pixels=pixels)
    return {
        f"{len(compounds):,} compounds": plot.chromatography.report(compounds, figures=False),
        "256 x 256 pixels, 12 components": plot.unmixing.report(image, figures=False),
    }


def main() -> None:
    made = reports()
    with tempfile.TemporaryDirectory() as folder, browser.start_browser() as driver:
        for name, report in made.items():
            report.write(folder)
            path, seconds = Path(folder, "report.html"), []
            for _ in range(_ROUNDS):
                driver.get("about:blank")
                start = time.perf_counter()
                browser.Page(driver, path).explorer().chart(1)
                seconds.append(time.perf_counter() - start)
            times = ", ".join(f"{each:.1f}" for each in seconds)
            print(f"{name}: {path.stat().st_size / 1e6:.1f} MB, ready after {times} s")


if __name__ == "__main__":
    main()
