"""Tells the format of a file from its first bytes."""

import fnmatch
import re
import zipfile
from pathlib import Path

from mzkern._errors import InputError
from mzkern._typing import PathLike
from mzkern.io._files import NPY_MAGIC, ZIP_MAGIC, Source, as_path, head_of, is_gzipped
from mzkern.io._text import decode
from mzkern.io.runs import converting
from mzkern.io.store import Store, is_store

_HEAD_BYTES = 1 << 16
_THERMO_MAGIC = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
_BINARY_FORMATS = {
    _THERMO_MAGIC: "thermo",
    b"CDF\x01": "andi",
    b"CDF\x02": "andi",
    b"\x89HDF": "mzmlb",
    b"\x012\x00\x00": "chemstation",
    NPY_MAGIC: "npy",
}
_FOLDER_FORMATS = {
    "_func*": "waters",
    "acqdata": "agilent",
    "analysis.tdf": "bruker-tdf",
    "analysis.baf": "bruker-baf",
    "*.ms": "chemstation",
}
_STORE_FORMATS = {"traces": "zarr", "run": "zarr-run"}
_CONVERT = "convert it to mzML with ProteoWizard"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": ".xls and .wiff files are not read; save it as .xlsx, CSV or mzML",
    b"SQLite format": f"SQLite files are not read; give the .d folder of a .tdf, or {_CONVERT}",
    b"ITStrF01": "SurfaceLab's own files are not read; export a text table or imzML",
    b"%PDF": "this is a PDF document, not mass spectrometry data",
}
_ROOT = re.compile(r"<(?:\w+:)?([A-Za-z][\w.-]*)")
_MGF = re.compile(r"(?im)^[ \t]*begin[ \t]+ions[ \t]*$")
_MSP = re.compile(r"(?im)^[ \t]*(?:num(?:ber of)?[ _]?peaks|npeaks)[ \t]*:")
_MSP_WITHOUT_COUNT = re.compile(r"(?i)\s*name[ \t]*:.*\n(?:.*:.*\n)*+[0-9][^:]*\n\s*name[ \t]*:")


def detect_format(path: PathLike) -> str:
    """Name the format by the content of the file, looking through gzip.

    Runs are "mzml", "mzmlb", "imzml", "mzxml", "andi", "thermo", "waters", "agilent",
    "chemstation", "bruker-baf" and "bruker-tdf"; libraries are "msp" and "mgf"; arrays
    are "npy" and "npz"; any other text, and .xlsx, is a "table". The rest raises ``InputError``.
    A store from ``convert`` is "zarr" or "zarr-run", or as its source if that was a peak list.
    """
    return open_source(path).kind


def open_source(path: PathLike) -> Source:
    """Detect and open a path. Hand the result on, so that no reader does this again."""
    if isinstance(path, Source):
        return path
    if is_store(path := as_path(path)):
        store = Store(path)
        return Source(path, _STORE_FORMATS.get(store.kind, store.kind), store)
    return Source(path, _format_of(path))


def _format_of(path: Path) -> str:
    if path.is_dir():
        return _folder_format(path)
    head = head_of(path, _HEAD_BYTES)
    binary = next((name for magic, name in _BINARY_FORMATS.items() if head.startswith(magic)), None)
    if binary or head.startswith(ZIP_MAGIC):
        if is_gzipped(path):
            raise InputError(f"{path}: only text and XML files are read gzipped; unpack it first")
        return binary or _archive_format(path)
    for magic, cause in _UNREADABLE.items():
        if head.startswith(magic):
            raise InputError(f"{path}: {cause}")
    if path.suffix.lower() == ".ibd":
        raise InputError(f"{path}: this is the data half of an image; give the .imzML file")
    return _text_format(path, decode(head, whole=False).replace("\r\n", "\n").replace("\r", "\n"))


def _folder_format(path: Path) -> str:
    names = [child.name.lower() for child in path.iterdir()]
    for pattern, name in _FOLDER_FORMATS.items():
        if fnmatch.filter(names, pattern):
            return name
    if path.suffix.lower() in (".raw", ".d"):
        raise InputError(
            f"{path}: this folder has no spectra of Waters, Agilent, or Bruker BAF or TDF; for "
            f"other data, and for drift times, make mzML with: {converting(path)}"
        )
    raise InputError(f"{path}: this is a folder, not a file")


def _archive_format(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        size = path.stat().st_size
        raise InputError(f"{path}: byte {size:,}: the archive is cut short or damaged") from None
    if any(name.startswith("xl/") for name in names):
        return "table"
    if any(name.endswith(".npy") for name in names):
        return "npz"
    raise InputError(f"{path}: this zip archive is neither .xlsx nor .npz; unpack it first")


def _text_format(path: Path, text: str) -> str:
    if not text.strip() and len(text) < _HEAD_BYTES // 4:
        raise InputError(f"{path}: the file is empty")
    if text.lstrip().startswith("<"):
        root = _ROOT.search(re.sub(r"(?s)<!--.*?(?:-->|\Z)", "", text))
        if root is None:
            raise InputError(f"{path}: after 0 spectra: the XML is cut short before its content")
        if root[1] in ("mzML", "indexedmzML"):
            return "imzml" if re.search(r"IMS:10000(?:30|31|80)|IMS:100010[12]", text) else "mzml"
        if root[1] in ("mzXML", "msRun"):
            return "mzxml"
        raise InputError(f"{path}: this XML is <{root[1][:40]}>, not mzML, imzML or mzXML")
    if (place := text.find("\0", 0, 1024)) >= 0:
        raise InputError(f"{path}: byte {place}: binary data in no format that mzkern reads")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{path}: this is a Git LFS pointer; fetch the data with 'git lfs pull'")
    if _MGF.search(text):
        return "mgf"
    is_msp = _MSP.search(text) or _MSP_WITHOUT_COUNT.match(text)
    return "msp" if is_msp else "table"
