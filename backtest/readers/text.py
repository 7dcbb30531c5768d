"""Files to bytes, and bytes to text as Windows editors and spreadsheets save it."""

import codecs
import os
import re
from pathlib import Path

from backtest.errors import InputError
from backtest.readers.source import option

MAX_BYTES = 50_000_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NON_LATIN_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]


def read_text(path: str | os.PathLike[str]) -> str:
    """A text file's contents, whatever its encoding, with every line ending made a newline."""
    return decode(read_bytes(path), str(path))[0]


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        file = Path(path).expanduser()
        if file.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        size = file.stat().st_size
        if not file.is_file():
            raise InputError(f"{path} is a pipe or a device. Save its contents to a file and name that.")
        if size > MAX_BYTES:
            raise InputError(
                f"{path} is {size / 1e6:,.1f} MB, over the limit of {MAX_BYTES // 10**6} MB. "
                "Save only the rows and columns that you need."
            )
        return file.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be inferred."""
    notes = []
    codec = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), encoding)
    if codec is None:
        codec = _infer(data)
        if codec != "utf-8":
            notes.append(
                f"The text is not UTF-8 and was read as {codec}. If names look wrong, set {option('encoding')}."
            )
    try:
        text = data.decode(codec)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name} is not valid {codec} on line {line}. Save it as UTF-8.") from None
    except (LookupError, ValueError):
        raise InputError(
            f"{name} cannot be read as {codec!r}. Set {option('encoding')} to a name such as cp1252."
        ) from None
    # Joined files carry further byte-order marks, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if control := re.search(r"[\0-\x08]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{name} is not plain text: line {line} holds the control character {control[0]!r}. "
            "Remove it, or if the file is compressed, unpack it first."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n"), notes


def _infer(data: bytes) -> str:
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(data, "utf-8"):
        return "utf-8"
    # Detectors are unreliable on a few accents, so ask one only about whole words outside ASCII.
    if re.search(rb"[\x80-\xff]{4}", data):
        from charset_normalizer import from_bytes

        foreign = b"\n".join(line for line in data[:1_000_000].splitlines() if not line.isascii())
        best = from_bytes(foreign, cp_isolation=_NON_LATIN_PAGES).best()
        if best and _decodes(data, best.encoding):
            return best.encoding
    return "cp1252" if _decodes(data, "cp1252") else "latin-1"


def _decodes(data: bytes, codec: str) -> bool:
    try:
        data.decode(codec)
    except UnicodeDecodeError:
        return False
    return True
