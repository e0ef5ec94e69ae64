"""The few terms of the PSI-MS and imaging vocabularies that reading and writing mzML needs."""

from mzkern._core import io as _native
from mzkern.io.runs._binary import Encoding

MS_LEVEL = "MS:1000511"
MS1_SPECTRUM = "MS:1000579"
MSN_SPECTRUM = "MS:1000580"
POSITIVE = "MS:1000130"
NEGATIVE = "MS:1000129"
CENTROID = "MS:1000127"
PROFILE = "MS:1000128"
SCAN_START_TIME = "MS:1000016"
ELUTION_TIME = "MS:1000826"
FILTER_STRING = "MS:1000512"
COLLISION_ENERGY = "MS:1000045"
SIM_SPECTRUM = "MS:1000582"
WINDOW_LOW, WINDOW_HIGH = "MS:1000501", "MS:1000500"
FAIMS_VOLTAGE = "MS:1001581"
SELECTED_MZ = "MS:1000744"
ISOLATION_TARGET = "MS:1000827"
PRODUCT_TARGET = f"product {ISOLATION_TARGET}"
CHARGE = "MS:1000041"
DRIFT_TIME = "MS:1002476"
INVERSE_MOBILITY = "MS:1002815"
POSITION = ("IMS:1000050", "IMS:1000051", "IMS:1000052")
# Electromagnetic radiation, emission, absorption, and the obsolete term for a diode array.
LIGHT_SPECTRA = ("MS:1000804", "MS:1000805", "MS:1000806", "MS:1000620")
# Of a selected ion current, selected-ion monitoring, and selected or consecutive reactions.
ION_CHROMATOGRAMS = ("MS:1000627", "MS:1001472", "MS:1001473", "MS:1001474")

MZ_ARRAY = "MS:1000514"
INTENSITY_ARRAY = "MS:1000515"
TIME_ARRAY = "MS:1000595"
WAVELENGTH_ARRAY = "MS:1000617"
NON_STANDARD_ARRAY = "MS:1000786"
MOBILITY_ARRAYS = {  # with the unit that each implies
    **dict.fromkeys(("MS:1002477", "MS:1003153", "MS:1003156"), "ms"),
    **dict.fromkeys(("MS:1003006", "MS:1003008", "MS:1003155"), "Vs/cm2"),
    **dict.fromkeys(("MS:1002816", "MS:1003007", "MS:1003154", "MS:1002893"), ""),
}

FLOAT32, FLOAT64 = "MS:1000521", "MS:1000523"
NUMBER_TYPES = {
    FLOAT64: "<f8",
    FLOAT32: "<f4",
    "MS:1000520": "<f2",
    "MS:1000519": "<i4",
    "MS:1000522": "<i8",
    "IMS:1000141": "<i4",
    "IMS:1000142": "<i8",
    "IMS:1100000": "<i1",
    "IMS:1100001": "<i2",
}
NO_COMPRESSION, ZLIB = "MS:1000576", "MS:1000574"
_LINEAR, _INTEGER = _native.decode_numpress_linear, _native.decode_numpress_integer
_LOGGED = _native.decode_numpress_logged
ENCODINGS = {
    NO_COMPRESSION: Encoding(""),
    ZLIB: Encoding("", "zlib"),
    "MS:1002312": Encoding("", "", _LINEAR),
    "MS:1002313": Encoding("", "", _INTEGER),
    "MS:1002314": Encoding("", "", _LOGGED),
    "MS:1002746": Encoding("", "zlib", _LINEAR),
    "MS:1002747": Encoding("", "zlib", _INTEGER),
    "MS:1002748": Encoding("", "zlib", _LOGGED),
    "MS:1003088": Encoding("", "zlib"),  # with digits cut off, which a reader need not know
    "MS:1003089": Encoding("", "zlib", transform="delta"),
    "MS:1003090": Encoding("", "zlib", transform="linear"),
    "MS:1003780": Encoding("", "zstd"),
    "MS:1003781": Encoding("", "zstd", transform="shuffle"),
    "MS:1003782": Encoding("", "zstd", transform="dictionary"),
    "MS:1003783": Encoding("", "zstd", _LINEAR),
    "MS:1003784": Encoding("", "zstd", _INTEGER),
    "MS:1003785": Encoding("", "zstd", _LOGGED),
    "IMS:1005001": Encoding("", "xz"),
    "IMS:1005002": Encoding("", "lz4"),
    "IMS:1005003": Encoding("", "zstd"),
}

DATASET, DATASET_OFFSET, DATASET_LENGTH = "MS:1002841", "MS:1002842", "MS:1002843"  # mzMLb
EXTERNAL_OFFSET = "IMS:1000102"
EXTERNAL_LENGTH = "IMS:1000103"
EXTERNAL_BYTES = "IMS:1000104"
UUID = "IMS:1000080"

SECOND, MILLISECOND, INVERSE_MOBILITY_UNIT = "UO:0000010", "UO:0000028", "MS:1002814"
SECONDS_PER_UNIT = {  # by accession, and by name for writers that give only that
    **dict.fromkeys((SECOND, "MS:1000039", "second", "seconds", "s"), 1.0),
    **dict.fromkeys(("UO:0000031", "MS:1000038", "minute", "minutes", "min"), 60.0),
    **dict.fromkeys((MILLISECOND, "millisecond", "milliseconds", "ms"), 1e-3),
    **dict.fromkeys(("UO:0000029", "microsecond"), 1e-6),
    **dict.fromkeys(("UO:0000032", "hour"), 3600.0),
}
