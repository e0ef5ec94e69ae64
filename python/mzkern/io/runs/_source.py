"""What the sources of all file formats share."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mzkern.io._files import chunk_bytes, chunks_of
from mzkern.io.runs._chromatograms import Chromatogram
from mzkern.signals import ScanSource

_MOST_USEFUL_THREADS = 8  # one thread scans the XML, and that bounds what more can gain


@dataclass(frozen=True)
class FileSource(ScanSource):
    path: Path
    progress: bool = False
    most_threads: int = 1

    @property
    def threads(self) -> int:
        return min(self.most_threads, _MOST_USEFUL_THREADS)

    @property
    def chunk_bytes(self) -> int:
        return chunk_bytes(self.threads)

    def chunks(self) -> Iterator[bytes]:
        return chunks_of(self.path, progress=self.progress, size=self.chunk_bytes)

    def chromatograms(self) -> list[Chromatogram]:
        """Return the SRM and SIM traces of a file that holds no other mass spectra."""
        return []
