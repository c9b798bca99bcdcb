import ast
import re

import pytest

from rrm_env import read_traces

HINT = r"(?:give|or) (\w+)=('[^']*'|[\d.e-]+)"


@pytest.fixture
def log(tmp_path):
    """Saves text or bytes as a file, and returns its path."""

    def save(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def values():
    """Each user's SNR as lists: a value for each time, or for several subchannels a list of them."""

    def read(path, **options):
        traces = read_traces(path, **options)
        return [(t.snr_db if t.snr_db.shape[1] > 1 else t.snr_db[:, 0]).round(2).tolist() for t in traces]

    return read


@pytest.fixture
def readings():
    """Tries every hint of every error. Returns what they lead to: results, and errors that have no hint."""

    def read(reader, path, **options):
        assert len(options) < 8, f"the hints lead nowhere: {options}"
        try:
            return [reader(path, **options)]
        except ValueError as caught:
            error = caught
        hints = [(key, ast.literal_eval(value)) for key, value in re.findall(HINT, str(error))]
        assert not options.items() & hints, f"a hint repeats {options}: {error}"
        return [one for hint in hints for one in read(reader, path, **options | dict([hint]))] or [error]

    return read


@pytest.fixture
def follow():
    """Reads a file as a user would who takes the first hint of every error."""

    def read(reader, path, **options):
        for _ in range(5):
            try:
                return reader(path, **options)
            except ValueError as error:
                hint = re.search(HINT, str(error))
                if not hint:
                    raise
                options[hint[1]] = ast.literal_eval(hint[2])
        raise AssertionError(f"the hints lead nowhere: {options}")

    return read
