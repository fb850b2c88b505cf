"""Bytes to text, whatever the encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator

from duckevents.reading.files import File, opened
from duckevents.reading.options import ReadOptions, excerpt, warn
from duckevents_udfs.data.errors import DataError

_BLOCK = 1 << 22
# The mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# "surrogateescape" turns byte 0xNN, where it cannot be decoded, into U+DCNN.
_UNDECODED = re.compile("[\udc80-\udcff]+")
# Western text has its accents one or two at a time, and lacks these bytes, which start Japanese characters.
_NOT_WESTERN = re.compile("[\udc80-\udcff]{3}|[\udc81-\udc83\udc88\udc8d\udc8f\udc90\udc98\udc9d]")
_NOT_A_SPACE = re.compile("[\udc80-\udc9f\udca1-\udcff]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


def blocks(file: File, options: ReadOptions) -> Iterator[str]:
    """The text in blocks of whole lines, each of which ends in a line feed."""
    with opened(file.path, file.name) as stream:
        encoding = _marked(stream.read(1024)) or options.encoding
    lines = 0
    warned = False
    with opened(file.path, file.name) as stream:
        text = io.TextIOWrapper(stream, encoding or "utf-8", "surrogateescape")
        while block := _read(text, file, options):
            if not lines and len(_CONTROL.findall(block[:4096])) > len(block[:4096]) / 50:
                raise DataError(f"{file.name} is not text. Save it as CSV, JSON lines, Parquet or xlsx.")
            if not block.isascii() and _UNDECODED.search(block):
                if bad := (_NOT_WESTERN if encoding is None else _UNDECODED).search(block):
                    raise DataError(
                        f"{file.name} is not {encoding or 'UTF-8'}: {_place(block, bad, lines)}. Name its encoding, "
                        f"as in {options.spell('encoding', 'cp1251')} (or cp1250, cp1252, shift_jis, gbk, cp949)."
                    )
                if not warned and (guessed := _NOT_A_SPACE.search(block)):
                    warned = True
                    warn(
                        f"{file.name} is not UTF-8, and was read as Western European: {_place(block, guessed, lines)}. "
                        f"If that is wrong, name its encoding, as in {options.spell('encoding', 'cp1250')}."
                    )
                block = _western(block)
            # Padding, the end-of-file mark of DOS, and the byte-order marks of files that were joined.
            for noise in "\0\x1a\ufeff":
                block = block.replace(noise, "")
            lines += block.count("\n")
            yield block if block.endswith("\n") else block + "\n"


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _read(text: io.TextIOWrapper, file: File, options: ReadOptions) -> str:
    try:
        return text.read(_BLOCK) + text.readline()
    except UnicodeError:
        raise DataError(
            f"{file.name} is not {text.encoding} throughout. Export it again, or name its encoding, "
            f"as in {options.spell('encoding', 'cp1252')}."
        ) from None


def _western(text: str) -> str:
    """Only the bytes that are not UTF-8 change, so a file that was edited in both encodings is right too."""
    return _UNDECODED.sub(lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)


def _place(block: str, found: re.Match[str], lines_before: int) -> str:
    start = max(block.rfind("\n", 0, found.start()) + 1, found.start() - 30)
    line = block[start : start + 100].partition("\n")[0]
    number = lines_before + block.count("\n", 0, start) + 1
    return f"line {number} has {excerpt(_western(line))}"
