"""Reading real spectra, repeated to 100 MB: to scans against pyOpenMS, and to traces against that.

The spectra come from the folder that MZKERN_TEST_DATA names.
"""

import gzip
import itertools
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harness import Row, check, peak_memory, race
from mzkern import io

MEGABYTES = 100
SHORT = {"short": "chromatography/gc_metabolites.mzML.gz"}
LONG = {"long": "ambient/C100A.mzML"}
OTHERS = {
    "short, uncompressed": "ambient/LB12HL_AB.mzML.gz",
    "long, uncompressed": "chromatography/MM14.mzML.gz",
    "profile": "formats/gc_orbi_profile_21scans.mzML",
}


def write_repeated(source: Path, path: Path, megabytes: float) -> int:
    """Repeat a file's spectra as they are, but for their numbers and times. Return their count."""
    data = source.read_bytes()
    text = (gzip.decompress(data) if source.suffix == ".gz" else data).decode("latin-1")
    spectra = re.findall(r"(?s)<spectrum .*?</spectrum>\s*", text)
    count = round(megabytes * 1e6 / np.mean([len(spectrum) for spectrum in spectra]))
    head = text[text.index("<mzML") : text.index("<spectrum ")]
    with path.open("w", encoding="latin-1") as stream:
        stream.write('<?xml version="1.0" encoding="ISO-8859-1"?>\n')
        stream.write(re.sub(r'(<spectrumList count=")\d+', rf"\g<1>{count}", head))
        for place, spectrum in enumerate(itertools.islice(itertools.cycle(spectra), count)):
            for pattern, value in (
                (' index="', place),
                (' id="', f"scan={place + 1}"),
                ('"scan start time" value="', place / 8),
            ):
                spectrum = re.sub(f'({pattern})[^"]*', rf"\g<1>{value}", spectrum, count=1)
            stream.write(spectrum)
        stream.write("</spectrumList></run></mzML>\n")
    return count


def summed(path: Path, threads: int = 1) -> float:
    return sum(scan.intensity.sum() for scan in io.read_run(path, threads=threads))


def passed_over(path: Path, threads: int = 1) -> None:
    for _ in io.read_run(path, threads=threads):
        pass


def loaded_by_peer(path: Path) -> object:
    import pyopenms

    pyopenms.OpenMSBuildInfo.setOpenMPNumThreads(1)
    pyopenms.MzMLFile().load(str(path), experiment := pyopenms.MSExperiment())
    return experiment


def _rows(name: str, source: str) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.mzML")
        count = write_repeated(Path(os.environ["MZKERN_TEST_DATA"], source), path, MEGABYTES)
        theirs = sum(scan.get_peaks()[1].sum(dtype=float) for scan in loaded_by_peer(path))
        check(np.isclose(summed(path), theirs, rtol=1e-6), "other intensities")
        traces = io.read_traces(path)
        check(0.5 * theirs < traces.intensity.sum() <= 1.000001 * theirs, "other traces")
        result, traces = traces.intensity.nbytes, None
        ours, two_threads, extraction, peer = race(
            lambda: passed_over(path),
            lambda: passed_over(path, threads=2),
            lambda: io.read_traces(path, threads=1),
            lambda: loaded_by_peer(path),
        )
        yield Row(
            f"R1 read_run, {name} scans",
            ours,
            peer,
            "pyOpenMS",
            goal=2.5,
            two_threads=two_threads,
            peak_bytes=peak_memory(lambda: passed_over(path)),
            note=f"{count:,} scans, {MEGABYTES / ours:.0f} MB/s",
        )
        yield Row(
            f"R3 read_traces, {name} scans",
            extraction,
            ours,
            "our read_run",
            goal=1 / 1.5,
            peak_bytes=peak_memory(lambda: io.read_traces(path, threads=1)),
            note=f"result {result / 1e6:.0f} MB",
        )


def _files(sources: dict[str, str]) -> Iterator[Row]:
    if os.environ.get("MZKERN_TEST_DATA"):
        for name, source in sources.items():
            yield from _rows(name, source)


WORKLOADS = {"R1-short": lambda: _files(SHORT), "R1-long": lambda: _files(LONG)}
ON_REQUEST = {"R1-others": lambda: _files(OTHERS)}
