import pytest

from streamer.formats.text import read_text


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, end):
    (tmp_path / "a").write_bytes(f'name = "Größe"{end}# 20 °C, 5 €{end}'.encode(encoding))
    assert read_text(tmp_path / "a") == 'name = "Größe"\n# 20 °C, 5 €\n'
