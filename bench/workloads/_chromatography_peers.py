"""Runs one peer in a process of its own: ``python _chromatography_peers.py PEER INPUT RESULT``.

It needs pyopenms 3.6 or asari-metabolomics.
The result holds the seconds without the imports, and the m/z and time of each feature.
"""

import json
import os
import sys
import time
from pathlib import Path

# The simulated detector records nothing below 80, and its smallest compound is 2,000 high.
_NOISE, _LEAST_HEIGHT, _PPM, _WIDTH_SECONDS = 100.0, 1000, 10, 5.0


def clocks() -> tuple[float, float]:
    return time.perf_counter(), sum(os.times()[:4])


def openms(path: str) -> tuple[tuple[float, float], list[tuple[float, float]]]:
    import pyopenms as oms

    def configured(tool: object, **values: object) -> object:
        parameters = tool.getDefaults()
        for name, value in values.items():
            parameters.setValue(name, value)
        tool.setParameters(parameters)
        tool.setLogType(oms.LogType.NONE)
        return tool

    start = clocks()
    run = oms.MSExperiment()
    oms.MzMLFile().load(path, run)
    tracer = configured(
        oms.MassTraceDetection(), mass_error_ppm=1.0 * _PPM, noise_threshold_int=_NOISE
    )
    splitter = configured(oms.ElutionPeakDetection(), chrom_fwhm=_WIDTH_SECONDS)
    finder = configured(oms.FeatureFindingMetabo(), chrom_fwhm=_WIDTH_SECONDS)
    finder.run(splitter.detectPeaks(tracer.run(run)), features := oms.FeatureMap())
    return start, [(feature.getMZ(), feature.getRT()) for feature in features]


def asari(folder: str) -> tuple[tuple[float, float], list[tuple[float, float]]]:
    import pandas as pd
    from asari.main import main

    output = Path(folder).parent / "asari"
    output.mkdir()
    heights = {"min_peak_height": _LEAST_HEIGHT, "cal_min_peak_height": 10 * _LEAST_HEIGHT}
    settings = {**heights, "min_intensity_threshold": _NOISE, "min_prominence_threshold": 333}
    (output / "settings.json").write_text(json.dumps(settings))
    sys.argv = f"asari process -m pos -c 1 --ppm {_PPM}".split()
    sys.argv += ["-i", folder, "-o", str(output / "out"), "-p", str(output / "settings.json")]
    start = clocks()
    main()
    table = pd.read_csv(next(output.rglob("full_Feature_table.tsv")), sep="\t")
    return start, list(zip(table["mz"], table["rtime"], strict=True))


if __name__ == "__main__":
    peer, source, result = sys.argv[1:]
    began, found = {"openms": openms, "asari": asari}[peer](source)
    wall, cpu = (now - then for now, then in zip(clocks(), began, strict=True))
    Path(result).write_text(json.dumps({"wall": wall, "cpu": cpu, "features": found}))
