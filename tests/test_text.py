import gzip
import zipfile

import pytest

from rrm_env.text import read_text

TEXT = "# Messung in Köln, Straße\nsnr,time\n1.5,2\n"


@pytest.fixture
def saved(tmp_path):
    def save(data):
        path = tmp_path / "sample.txt"
        path.write_bytes(data)
        return path

    return save


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_or_without_a_mark(saved, encoding, mark):
    assert read_text(saved((mark + TEXT).encode(encoding))) == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "cp1252"),
        ("time (µs),snr\n1,2\n", "cp1252"),
        ("# Измерение отношения сигнала к шуму в городе\n1,2\n", "cp1251"),
        ("# これは東京で測定した信号の記録です\n1,2\n", "cp932"),
    ],
)
def test_legacy_code_pages(saved, text, encoding):
    with pytest.warns(UserWarning, match=rf"sample\.txt is not UTF-8.*guessed as {encoding}"):
        assert read_text(saved(text.encode(encoding))) == text


def test_a_given_encoding_is_used_unless_a_mark_says_otherwise(saved):
    assert read_text(saved(b"\xe9"), encoding="cp1251") == "й"
    assert read_text(saved(TEXT.encode("utf-16")), encoding="cp1251") == TEXT
    with pytest.raises(ValueError, match="not utf-8 text"):
        read_text(saved(b"\xe9"), encoding="utf-8")
    with pytest.raises(ValueError, match="unknown encoding 'klingon'"):
        read_text(saved(b"a"), encoding="klingon")


def test_line_endings(saved):
    assert read_text(saved(b"a\r\nb\rc\nd\r\n\x1a")) == "a\nb\nc\nd\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (gzip.compress(b"1\n", mtime=0), "gzip"),
        (bytes(range(256)), "binary|not .* text"),
        (bytes(64), "binary"),
        (TEXT.encode("utf-16")[:-1], "not utf-16 text"),
    ],
)
def test_refusals_name_the_file_and_the_cause(saved, data, cause):
    with pytest.raises(ValueError, match=rf"sample\.txt: .*({cause})"):
        read_text(saved(data))


def test_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.csv", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(ValueError, match="workbook"):
        read_text(tmp_path / "log.csv")


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv: no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="folder"):
        read_text(tmp_path)


def test_the_size_limit(saved):
    assert read_text(saved(b"12345"), max_bytes=5) == "12345"
    with pytest.raises(ValueError, match="limit of 4 bytes"):
        read_text(saved(b"12345"), max_bytes=4)
