"""The native reader of mzML against expat, base64 and zlib, on sound and on garbled input.

Set MZKERN_FUZZ_ROUNDS for a longer search, best under ``.ci/kernels asan``.
"""

import base64
import os
import zlib
from xml.parsers import expat

import numpy as np
import pytest
from hypothesis import given, strategies as st

from mzkern.io.runs import _mzml_terms, _mzxml
from mzkern.io.runs._xml import Batch

ROUNDS = 12 * int(os.environ.get("MZKERN_FUZZ_ROUNDS", "60"))
STRATEGIES = [zlib.Z_DEFAULT_STRATEGY, zlib.Z_FIXED, zlib.Z_HUFFMAN_ONLY, zlib.Z_RLE]
DOCUMENT = b"""<?xml version="1.0"?><!DOCTYPE mzML><mzML><!-- <spectrum id="no"> -->
<fileContent><cvParam accession="MS:1000127"/></fileContent>
<referenceableParamGroup id='g'><cvParam accession="MS:1000511" value="1"/>
</referenceableParamGroup><spectrumList count="2">
<spectrum id="a&amp;&#98;" defaultArrayLength="3"><referenceableParamGroupRef ref="g"/>
<cvParam accession="MS:1000016" value = "1.5e1" unitName="second"/>
<binaryDataArray><cvParam accession="IMS:1000102" value="16"/>
<binary>AAAA&#10;AAAA<![CDATA[AAAA]]>AAAA</binary></binaryDataArray></spectrum>
<p:spectrum id="c>"><product><userParam name="x"/></product></p:spectrum >
</spectrumList><msRun scanCount="1"><scan num="1" peaksCount="1"><precursorMz>5</precursorMz>
<peaks precision="32">AAAAAAAAAAA=</peaks><scan num="2"/></scan></msRun></mzML>
"""
PIECES = [b"<", b">", b"/", b'"', b"'", b"&", b";", b"\0", b"\x1f", b"<!--", b"<![CDATA[", b"="]


def garbled(data, rng, pieces):
    for _ in range(rng.integers(1, 4)):
        place, other = rng.integers(len(data) + 1, size=2)
        choices = [rng.bytes(1), pieces[other % len(pieces)], data[other : other + 40], b""]
        piece = choices[rng.integers(4)]
        data = data[:place] + piece + data[place + rng.choice([0, 1, len(piece), 20]) :]
    return data


def scanned(document, size, terms=_mzml_terms.TERMS):
    """Return the forms, texts and numbers, or None if the document is refused."""
    scanner = terms.scanner()
    try:
        for start in range(0, len(document), size):
            scanner.feed(document[start : start + size])
    except ValueError:
        return None
    batch = Batch(scanner, 0)
    return (batch.forms, batch.texts, batch.numbers) if scanner.is_complete() else None


def names_by_expat(document):
    names, parser = [], expat.ParserCreate()

    def start(tag, attributes):
        if tag.rpartition(":")[2] == "spectrum":
            names.append(attributes.get("id", ""))

    parser.StartElementHandler = start
    try:
        parser.Parse(document, True)
    except (expat.ExpatError, LookupError):
        return None
    return names


def decoded(arrays, *, is_zlib=True):
    """Decode pairs of packed bytes and a declared count of 32-bit integers. None if left."""
    scanner = _mzml_terms.TERMS.scanner()
    element = b"<binaryDataArray><binary>%s</binary></binaryDataArray>"
    elements = (element % base64.b64encode(packed) for packed, _ in arrays)
    scanner.feed(b"<spectrum>%s</spectrum>" % b"".join(elements))
    scanner.take()
    # They come back sorted, as m/z values. The checksum vouches for their first order.
    jobs = [(at, count, 0, 2, is_zlib, -1, 0, 0, -1, 0, 0) for at, (_, count) in enumerate(arrays)]
    return [columns and columns[0].tolist() for columns in scanner.decode(np.ravel(jobs), 2)]


def numbers(rng, count):
    """Bytes with skewed letters, runs and far repeats, which give long codes and all matches."""
    data = np.minimum(rng.geometric(rng.uniform(0.02, 0.6), 4 * count), 255).astype(np.uint8)
    for _ in range(rng.integers(0, count // 8 + 2) if count else 0):
        place = rng.integers(1, len(data))
        distance = min(int(2 ** rng.uniform(0, 15)), place)
        room = data[place : place + int(2 ** rng.uniform(1, 8.5))]
        room[:] = np.resize(data[place - distance : place], len(room))
    return data.tobytes()


def deflated(data, rng):
    packer = zlib.compressobj(
        int(rng.integers(10)), memLevel=int(rng.integers(1, 10)), strategy=rng.choice(STRATEGIES)
    )
    half = packer.compress(data[: len(data) // 2]) + packer.flush(rng.choice([0, 2, 3]))
    return half + packer.compress(data[len(data) // 2 :]) + packer.flush()


@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 1, 7, 100, 3000, 20_000]))
def test_arrays_decode_as_by_zlib(isa, seed, count):
    rng = np.random.default_rng(seed)
    data = numbers(rng, count)
    expected, packed = sorted(np.frombuffer(data, "<i4").tolist()), deflated(data, rng)
    cases = [(packed, count), (packed, count + 1), (packed, count - 1), (packed[:-1], count)]
    assert decoded(cases) == [expected, None, None, None]
    assert decoded([(data, count), (data + b"1", count)], is_zlib=False) == [expected, None]


def test_a_garbled_stream_is_decoded_as_by_zlib_or_left(isa):
    rng = np.random.default_rng(0)
    sound = [(deflated(numbers(rng, count), rng), count) for count in rng.integers(1, 400, 40)]
    cases = [
        (garbled(packed, rng, [b"\0\0", b"\xff\xff"]), count)
        for packed, count in (sound[place] for place in rng.integers(40, size=ROUNDS))
    ]
    results = decoded(cases)
    for (packed, _), values in zip(cases, results, strict=True):
        assert values is None or values == sorted(np.frombuffer(zlib.decompress(packed), "<i4"))
    assert ROUNDS / 2 < results.count(None) < ROUNDS


@pytest.mark.parametrize("size", [1, 2, 3, 7, 64, 10_000])
def test_a_document_is_read_alike_in_pieces_of_any_size(size):
    _, texts, rows = scanned(DOCUMENT, size)
    assert [name for name, _ in texts] == names_by_expat(DOCUMENT) == ["a&b", "c>"]
    assert [value for value in rows[0] if value] == [3, 15]


def test_every_cut_is_noticed():
    assert not any(scanned(DOCUMENT[:size], 50) for size in range(len(DOCUMENT) - 1))


def test_a_garbled_document_is_read_as_by_expat_or_refused():
    rng, compared = np.random.default_rng(0), 0
    for _ in range(ROUNDS):
        document, size = garbled(DOCUMENT, rng, PIECES), int(rng.integers(5, 200))
        whole = scanned(document, 10_000)
        assert scanned(document, size) == whole
        assert scanned(document, size, _mzxml._TERMS) == scanned(document, 10_000, _mzxml._TERMS)
        if whole and (names := names_by_expat(document)) is not None:
            ours = [t[0] for form, t in zip(*whole[:2], strict=True) if form.startswith("spectrum")]
            assert [name.split() for name in ours] == [name.split() for name in names]
            compared += 1
    assert compared > ROUNDS / 50


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (b"<a>" * 101, "nested more than 100 deep"),
        (b"<a><!--" + b"-" * (9 << 20), "does not end"),
        (b"<a><b></b>\0\0\0\0<b></b></a>", "binary data"),
        (b"<a></a><a></a>", "second root"),
        (b"<a><b></a></b>", "mismatched tag"),
        (b'<spectrum id="&x;">', "undefined entity"),
        (b"<referenceableParamGroup>" + b"<cvParam/>" * 5000, "group is too long"),
        (b"<spectrum>" + b'<cvParam accession="MS:1000511"/>' * 90_000, "too many parameters"),
    ],
    ids=range(8),
)
def test_the_guards(document, cause):
    with pytest.raises(ValueError, match=cause):
        _mzml_terms.TERMS.scanner().feed(document)
