"""Decodes users' text files, however they were saved."""

import codecs
import os
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

MAX_BYTES = 64 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a workbook (xlsx, ods); unpack it, or save it as text",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (xls); save it as text",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"BZh91AY": "compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"\x93NUMPY": "a NumPy array; save it as text",
    b"\x89HDF": "an HDF5 file; save it as text",
    b"MATLAB 5.0 MAT-file": "a MATLAB file; save it as text",
    b"MATLAB 7.3 MAT-file": "a MATLAB file; save it as text",
    b"PAR1\x15": "a Parquet file; save it as text",
    b"%PDF-": "a PDF document",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5", "mac_roman"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")
_SAMPLE_BYTES = 4096


def read_text(
    path: str | os.PathLike[str], *, encoding: str | None = None, max_bytes: int = MAX_BYTES
) -> str:
    """A file's text, with no byte-order mark and with "\\n" ending its lines.

    A byte-order mark decides the encoding, then `encoding`, then the content: UTF-16 or UTF-32, UTF-8,
    or the likeliest legacy code page, with a warning. A missing file raises FileNotFoundError. One that is
    unreadable, binary, empty or larger than `max_bytes` raises ValueError.
    """
    data = read_bytes(Path(path), max_bytes)
    try:
        return decode(data, os.fspath(path), encoding)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def decode(
    data: bytes, name: str, encoding: str | None = None, warn: Callable[[str], None] | None = None
) -> str:
    """The text in the bytes of the file `name`, as `read_text` describes it."""
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise ValueError(f"not a text file: it is {kind}")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    encoding = known or _narrow_encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise ValueError(f"not {encoding} text ({error}); save it as UTF-8") from None
    # Concatenated files have a byte-order mark where each begins, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if 20 * text.count("\0") < len(text):  # a few NUL characters are padding from fixed-width fields
        text = text.replace("\0", " ")
    if _CONTROL.search(text):
        raise ValueError("not a text file: it holds binary data")
    if not text or text.isspace():
        raise ValueError("the file is empty")
    if not known and encoding != "utf-8":
        (warn or partial(warnings.warn, stacklevel=3))(
            f"{name} is not UTF-8, so its encoding was guessed as {encoding}, and letters outside ASCII "
            "may be wrong; save it as UTF-8"
        )
    return text


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Read a file's bytes. Raises ValueError if there are more than `max_bytes`."""
    try:
        if path.is_dir():
            raise ValueError(f"{path}: this is a folder, not a file")
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                data = file.read(max_bytes + 1)  # a pipe has no size to check beforehand
            if len(data) <= max_bytes:
                return data
    except (FileNotFoundError, NotADirectoryError):
        raise FileNotFoundError(f"{path}: no such file") from None
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    limit = f"{max_bytes / 2**20:g} MiB" if max_bytes >= 2**20 else f"{max_bytes} bytes"
    raise ValueError(f"{path}: the file is larger than the limit of {limit}")


def _wide_encoding(data: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 without a byte-order mark, from the positions of the zero bytes."""
    lanes = [data[lane:_SAMPLE_BYTES:4] for lane in range(4)]
    zeros = "".join("0" if 2 * lane.count(0) > len(lane) else "x" for lane in lanes)
    return {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def _narrow_encoding(data: bytes) -> str:
    """UTF-8 if the bytes are valid in it, else a code page. All of these agree on ASCII."""
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        non_ascii = b"\n".join(line for line in data.splitlines() if not line.isascii())
        matches = from_bytes(non_ascii, cp_isolation=_CODE_PAGES)
        best = matches.best()
        # A few accents fit many code pages equally well, and Western European is the commonest.
        if best is not None and not any(
            "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos for match in matches
        ):
            return best.encoding
        return "cp1252" if data.decode("cp1252", "replace").count("\ufffd") == 0 else "latin-1"
    return "utf-8"
