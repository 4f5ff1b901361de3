"""Decode a file's bytes as text: UTF-8, UTF-16, UTF-32 or Windows-1252."""

import codecs
import re

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SAMPLE_BYTES = 4096  # Bytes examined to detect the encoding. More is surer, but slower.
END_OF_FILE = "\x1a"  # Ctrl-Z, with which DOS programs end a file.


def decode(file: File) -> str:
    """Return the file's text, with no byte-order mark and with line feeds as line ends."""
    if encoding := _detect_utf16_or_32(file.data):
        try:
            text = file.data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(f"{file.path}: the {encoding.upper()} text is cut short") from None
    else:
        text = _decode_8_bit(file.data.removeprefix(codecs.BOM_UTF8))
    return _normalise_line_ends(text)


def to_utf8(file: File) -> bytes:
    """Return the file's text as UTF-8, for polars. A plain ASCII file is not copied."""
    head = file.data[:SAMPLE_BYTES].removesuffix(b"\r")
    simple_text = b"\0" not in head and head.count(b"\r") == head.count(b"\r\n")
    if simple_text and file.data.isascii() and not file.data.endswith(END_OF_FILE.encode()):
        return file.data
    return decode(file).encode()


def preview(file: File, size: int) -> str:
    """Return the text of the first `size` bytes, which may end inside a character."""
    head = file.data[:size]
    if encoding := _detect_utf16_or_32(head):
        return _normalise_line_ends(head.decode(encoding, errors="replace"))
    if len(file.data) > size:
        head = head.rstrip(bytes(range(0x80, 0x100)))
    return _normalise_line_ends(_decode_8_bit(head.removeprefix(codecs.BOM_UTF8)))


def _detect_utf16_or_32(data: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark is recognised by its zeros: in Latin text, every other byte is zero.
    even, odd = data[:SAMPLE_BYTES:2], data[1:SAMPLE_BYTES:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.8 * len(high) and 0 not in low:
            return encoding
    return None


def _decode_8_bit(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if not re.search(rb"[\xc2\xc3][\x80-\xbf]", data):
            return _decode_windows(data)
    # A UTF-8 file that was later edited as Windows-1252 has letters in both encodings.
    text = data.decode("utf-8", errors="surrogateescape")
    escaped = re.compile("[\udc80-\udcff]+")
    return escaped.sub(lambda run: _decode_windows(run[0].encode(errors="surrogateescape")), text)


def _decode_windows(data: bytes) -> str:
    # Windows-1252 has five undefined bytes. Each becomes one character, so columns stay aligned.
    return data.decode("cp1252", errors="replace")


def _normalise_line_ends(text: str) -> str:
    if "\r" in text:
        # A Windows line end written through Windows' text mode gains a second carriage return.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix(END_OF_FILE)
