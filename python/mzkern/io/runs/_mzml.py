"""Reads mzML."""

from collections.abc import Iterator

from mzkern.io.runs._chromatograms import Chromatogram, chromatograms_in
from mzkern.io.runs._mzml_index import pieces_between
from mzkern.io.runs._mzml_terms import TERMS, spectrum_form
from mzkern.io.runs._records import ScanMaker
from mzkern.io.runs._source import FileSource
from mzkern.io.runs._xml import Batch, batches_of
from mzkern.signals import Scan, ScanTest


class MzmlSource(FileSource):
    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        return ScanMaker(self.path, spectrum_form, self.threads).scans(self._batches(), wanted)

    def scans_between(self, wanted: ScanTest, start: float, end: float) -> Iterator[Scan]:
        if (pieces := pieces_between(self.path, start, end, self.chunk_bytes)) is None:
            return self.scans(wanted)
        batches = batches_of(self.path, pieces, TERMS, is_whole=False)
        return ScanMaker(self.path, spectrum_form, self.threads).scans(batches, wanted)

    def chromatograms(self) -> list[Chromatogram]:
        return chromatograms_in(self.path, self._batches())

    def _batches(self) -> Iterator[Batch]:
        return batches_of(self.path, self.chunks, TERMS)
