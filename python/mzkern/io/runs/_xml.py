"""Streams an XML file through expat. No tree is built, and no entity is expanded or fetched."""

import codecs
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar, Generic, NoReturn, TypeVar
from xml.parsers import expat

from mzkern._errors import InputError, MzkernWarning
from mzkern.io._files import chunks_of, head_of
from mzkern.io._text import marked_encoding
from mzkern.io.runs._binary import MAX_POINTS

_Record = TypeVar("_Record")

_MAX_TAG_BYTES = 8 << 20  # expat parses an unfinished tag anew with every chunk
_MAX_BYTES_WITHOUT_RECORD = 40 * MAX_POINTS  # three arrays of doubles in base64, with room to spare
_MAX_DEPTH = 100
_TO_ASCII = bytes(range(128)) + b"_" * 128


class RecordParser(ABC, Generic[_Record]):
    """Collects the records of a file, such as its spectra, from the events of the parser."""

    array_tag: ClassVar[re.Pattern[bytes]]  # the start tag of an array in base64

    def __init__(self, path: Path) -> None:
        self.path = path
        self.declared_count = 0  # of records, if the file states it
        self.finished: list[_Record] = []
        self._depth = 0
        self._text: list[str] = []
        self._text_tag_at = -1  # the place of the last tag whose text is kept
        self._parsed = 0  # bytes given to expat
        self._in_array = False  # expat has read an array's start tag, and nothing since
        # Only ASCII matters here, and files often declare an encoding that they do not keep to.
        self._is_wide = (marked_encoding(head_of(path, 512)) or "").startswith("utf-16")
        self._parser = parser = expat.ParserCreate(None if self._is_wide else "UTF-8")
        parser.buffer_text, parser.buffer_size = True, 1 << 18
        parser.StartElementHandler = self._on_start
        parser.EndElementHandler = self._on_end
        parser.EntityDeclHandler = self._refuse_entity

    @abstractmethod
    def start(self, tag: str, attributes: dict[str, str]) -> None: ...

    @abstractmethod
    def end(self, tag: str) -> None: ...

    def begin_text(self) -> None:
        """Keep the text that follows, until ``take_text``."""
        self._parser.CharacterDataHandler = self._text.append
        self._text_tag_at = self._parser.CurrentByteIndex

    def take_text(self) -> str:
        self._parser.CharacterDataHandler = None
        text = "".join(self._text)
        self._text.clear()
        return text

    def records(self, *, progress: bool) -> Iterator[_Record]:
        """Yield each record. A fault is an InputError that says how far the file was read."""
        count = fed = fed_at_last_record = 0
        at_end = False
        try:
            for chunk in chunks_of(self.path, progress=progress):
                if not fed:
                    chunk = chunk.removeprefix(codecs.BOM_UTF8).lstrip(b" \t\r\n")
                if not (self._is_wide or chunk.isascii()):
                    chunk = chunk.translate(_TO_ASCII)
                self._feed(chunk)
                fed += len(chunk)
                if self.finished:
                    count, fed_at_last_record = count + len(self.finished), fed
                    ready, self.finished = self.finished, []
                    yield from ready
                if self._parsed - self._parser.CurrentByteIndex > _MAX_TAG_BYTES:
                    raise ValueError("an XML tag or comment does not end")
                if fed - fed_at_last_record > _MAX_BYTES_WITHOUT_RECORD:
                    raise ValueError("gigabytes follow with no spectrum in them")
            at_end = True
            self._parser.Parse(b"", True)
            yield from self.finished  # expat may put off the last chunk until now
        except expat.ExpatError as error:
            cause = f"the XML is damaged ({expat.ErrorString(error.code)})"
            self._fail(count, "the file is cut short" if at_end else cause)
        except InputError:
            raise
        except ValueError as error:
            self._fail(count, str(error))
        if (count := count + len(self.finished)) < self.declared_count:
            message = f"the file announces {self.declared_count} spectra, but holds {count}"
            warnings.warn(f"{self.path}: {message}", MzkernWarning, stacklevel=2)

    def _feed(self, chunk: bytes) -> None:
        """Parse a chunk. Base64 is most of a file and slow to parse, so it goes around expat."""
        done = 0
        while done < len(chunk):
            if self._in_array:
                end = len(chunk) if (found := chunk.find(b"<", done)) < 0 else found
                text = chunk[done:end].decode("ascii")
                if not any(special in text for special in "&\n\r"):  # expat must count the lines
                    self._text.append(text)
                    if (done := end) == len(chunk):
                        return
            tag = None if self._is_wide else self.array_tag.search(chunk, done)
            end = tag.end() if tag else len(chunk)
            self._parser.Parse(chunk[done:end], False)
            self._parsed += end - done
            # What looks like a tag may stand in a comment, so expat has to confirm it.
            self._in_array = tag is not None and self._text_tag_at == self._parsed - len(tag[0])
            done = end

    def _fail(self, count: int, cause: str) -> NoReturn:
        line, count = self._parser.CurrentLineNumber, count + len(self.finished)
        raise InputError(f"{self.path}: line {line}, after {count} spectra: {cause}") from None

    def _on_start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise ValueError(f"the XML is nested more than {_MAX_DEPTH} deep")
        self.start(tag.rpartition(":")[2] if ":" in tag else tag, attributes)

    def _on_end(self, tag: str) -> None:
        self._depth -= 1
        if tag != "cvParam":  # most elements are, and they end where they start
            self.end(tag.rpartition(":")[2])

    def _refuse_entity(self, name: str, *_: object) -> NoReturn:
        raise ValueError(f"the file declares the XML entity {name!r}; entities are not expanded")


def as_float(text: str, what: str) -> float:
    """Read the number in an attribute, which a few writers give a decimal comma."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"the {what} {text[:40]!r} is not a number") from None


def as_int(text: str, what: str) -> int:
    number = as_float(text, what)
    if not (number.is_integer() and abs(number) < 2**53):
        raise ValueError(f"the {what} {text[:40]!r} is not a whole number")
    return int(number)
