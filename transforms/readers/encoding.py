"""From a file's bytes to its text, whatever program saved it."""

import codecs
import re

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SAMPLE_BYTES = 4096
END_OF_FILE = "\x1a"


def decode(file: File) -> str:
    """The file's text, with no byte-order mark and with every line ending in a line feed."""
    if encoding := _wide_encoding(file.data):
        try:
            text = file.data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(f"{file.path}: the {encoding.upper()} text is cut short") from None
    else:
        text = _narrow_text(file.data.removeprefix(codecs.BOM_UTF8))
    return _tidy(text)


def utf8(file: File) -> bytes:
    """The text as polars reads it. Plain ASCII, the usual case of a large file, is not copied."""
    head = file.data[:SAMPLE_BYTES].removesuffix(b"\r")
    plain = b"\0" not in head and head.count(b"\r") == head.count(b"\r\n")
    if plain and file.data.isascii() and not file.data.endswith(END_OF_FILE.encode()):
        return file.data
    return decode(file).encode()


def preview(file: File, size: int) -> str:
    """The text of the first `size` bytes, which may end in the middle of a character."""
    head = file.data[:size]
    if encoding := _wide_encoding(head):
        return _tidy(head.decode(encoding, errors="replace"))
    if len(file.data) > size:
        head = head.rstrip(bytes(range(0x80, 0x100)))
    return _tidy(_narrow_text(head.removeprefix(codecs.BOM_UTF8)))


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself: in Latin text, every other byte is zero.
    even, odd = data[:SAMPLE_BYTES:2], data[1:SAMPLE_BYTES:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.8 * len(high) and 0 not in low:
            return encoding
    return None


def _narrow_text(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if not re.search(rb"[\xc2\xc3][\x80-\xbf]", data):
            return _windows_text(data)
    # UTF-8 that was since edited in Windows-1252 holds letters of both.
    text = data.decode("utf-8", errors="surrogateescape")
    return re.sub(
        "[\udc80-\udcff]+", lambda run: _windows_text(run[0].encode(errors="surrogateescape")), text
    )


def _windows_text(data: bytes) -> str:
    # Five bytes mean nothing in Windows-1252. One mark for each keeps fixed columns in place.
    return data.decode("cp1252", errors="replace")


def _tidy(text: str) -> str:
    if "\r" in text:
        # A Windows line end written through Windows' text mode gains a second carriage return.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix(END_OF_FILE)
