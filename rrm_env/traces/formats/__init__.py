"""Opens a log of any kind as tables. The content decides the kind, and not the file's name."""

import gzip
import io
import zipfile

from rrm_env.text import decode
from rrm_env.traces.formats import arrays, matlab, omnet, workbook
from rrm_env.traces.formats.text import read_table
from rrm_env.traces.limits import MAX_BYTES, check_expanded, reading
from rrm_env.traces.options import Options
from rrm_env.traces.table import Table


def read_tables(data: bytes, name: str, options: Options, notes: list[str]) -> list[Table]:
    """The tables in the bytes of the file `name`: one, or one for each sheet or array with a channel."""
    if data.startswith(b"\x1f\x8b"):
        with reading("gzip file"), gzip.open(io.BytesIO(data)) as file:
            data = file.read(MAX_BYTES + 1)
        check_expanded(len(data))
    members = _members(data) if data.startswith(b"PK\x03\x04") else []
    if any(member.startswith("xl/workbook") for member in members):
        return workbook.read_sheets(data, options, notes)
    if options.sheet is not None:
        raise ValueError("sheet is an option for workbooks (xlsx), and this file is none")
    if data.startswith(b"\x93NUMPY") or any(member.endswith(".npy") for member in members):
        return arrays.as_tables(arrays.read_numpy(data, notes), options, notes)
    if matlab.is_matlab(data, name):
        return arrays.as_tables(matlab.read_matlab(data, options, notes), options, notes)
    text = decode(data, name, options.encoding, lambda note: options.warn(note, notes))
    table = omnet.read_vectors(text) if omnet.is_omnet(text) else read_table(text, options, notes)
    if options.axis_names[:1] not in ([], ["time"]):
        return [arrays.transposed(table, options)]
    return [table]


def _members(data: bytes) -> list[str]:
    """The names in a zip archive that is safe to expand. `zipfile` reads no more than a member declares."""
    with reading("zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    check_expanded(sum(member.file_size for member in members))
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("this zip archive uses an unusual compression; unpack it first")
    return [member.filename for member in members]
