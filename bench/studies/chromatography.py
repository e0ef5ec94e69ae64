"""How well ``deconvolve`` does: ``python bench/studies/chromatography.py [real|simulated]``.

It needs MZKERN_TEST_DATA. The measures are in tests/reference/chromatography.py.
"""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mzkern import io
from mzkern.simulate import chromatographic_run
from mzkern.workflows.chromatography import deconvolve

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from reference.chromatography import above_baseline, fault, probes, recovery, recurs

DATA = Path(os.environ["MZKERN_TEST_DATA"])
RUNS = (
    *("faahko/ko18.CDF", "MM14.mzML.gz", "nucleosides.mzML.gz", "orbitrap_lc.mzML.gz"),
    *("DOM_b.mzXML.gz", "faahko/ko19.CDF", "faahko/wt19.CDF", "faahko/wt21.CDF"),
)
SEEDS = (10, 11)


def resolved() -> None:
    print("| run | compounds | test peaks | resolved |\n|---|---|---|---|")
    for name in RUNS:
        points = io.read_points(DATA / "chromatography" / name)
        found, raw = deconvolve(points), points.to_sparse().toarray()
        net, profiles = above_baseline(raw), found.profiles.toarray()
        peaks = probes(points.mz, raw, net, max(points.metadata["ppm"], 5), points.metadata["da"])
        share = np.mean([not fault(peak, net, profiles, found.spectra) for peak in peaks])
        print(
            f"| `{Path(name).name.partition('.')[0]}` | {len(found)} | {len(peaks)} | {share:.0%} |"
        )


def recurring() -> None:
    folders = {"AB": "ambient", "CD": "chromatography", "EF": "chromatography"}
    runs = {
        name: deconvolve(io.read_run(DATA / folder / f"LB12HL_{name}.mzML.gz"))
        for name, folder in folders.items()
    }
    for first, second in (("CD", "EF"), ("EF", "CD"), ("AB", "CD")):
        share = recurs(runs[first], runs[second]).mean()
        print(f"{share:.0%} of the {len(runs[first])} compounds of {first} recur in {second}")


def simulated() -> None:
    spectra = io.read_spectra(DATA / "gc" / "nilu_ei.msp.gz")
    gc = {"ionisation": "ei", "library": spectra, "sigma": 1.0, "scan_seconds": 0.25}
    unit = {**gc, "unit_resolution": True}
    kinds: dict[str, dict[str, Any]] = {
        "LC": {"smallest": 100},
        "EI, accurate mass": gc,
        "EI, unit mass": unit,
        "EI, unit mass, ten times fainter": {**unit, "smallest": 100},
        "EI, unit mass, twice as crowded": {**unit, "seconds": 300},
    }
    print("| runs | compounds | right | 1-2 sigmas apart | cosine alone | spurious |")
    print("|---|---|---|---|---|---|")
    for kind, options in kinds.items():
        results, spurious = [], 0
        for seed in SEEDS:
            truth = chromatographic_run(seed=seed, compounds=150, **{"smallest": 1000, **options})
            found = deconvolve(truth.run)
            results.append(result := recovery(truth, found, da=0.5 if "unit" in kind else 0.003))
            spurious += len(found) - len(set(result["match"][result["cosine"] > 0.5]))
        apart, right, cosine = (
            np.concatenate([result[name] for result in results])
            for name in ("sigmas_apart", "is_right", "cosine")
        )
        shares = right[apart >= 1], right[(apart >= 1) & (apart < 2)], cosine[apart >= 1] >= 0.95
        cells = " | ".join(f"{share.mean():.0%}" for share in shares)
        print(f"| {kind} | {len(shares[0])} | {cells} | {spurious} |")
    for unit_resolution in (False, True):
        blank = chromatographic_run(
            compounds=0, background_ions=300, unit_resolution=unit_resolution
        )
        print(f"blank, unit resolution {unit_resolution}: {len(deconvolve(blank.run))} compounds")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if "simulated" not in sys.argv:
        resolved()
        recurring()
    if "real" not in sys.argv:
        simulated()
