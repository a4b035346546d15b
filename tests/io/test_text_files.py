"""CSV files as spreadsheets save them."""

import pytest
from gnuradio.otfs_isac import InputError
from gnuradio.otfs_isac.scene.csv_rows import name_in, open_rows
from gnuradio.otfs_isac.text_files import read_text

RANGES = dict.fromkeys(("time_s", "x_m"), (-1e4, 1e4))
SHEET = "sep=;\r\nStraße, 20 °C;;\r\nTarget;Time (s);X [m]\r\n{name};0,5;{x_m}\r\n;;\r\n"


def read(folder, encoding, name="Citroën\N{NO-BREAK SPACE}1", x_m="-1100,25"):
    (folder / "cars.csv").write_bytes(SHEET.format(name=name, x_m=x_m).encode(encoding, "ignore"))
    with open_rows(folder / "cars.csv", ["target", *RANGES]) as rows:
        ((line, (cell, *cells)),) = rows.cells(["target", *RANGES])
        return name_in(cell, "target", line), *rows.numbers(cells, RANGES, line)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_each_of_excels_encodings_gives_the_same_row(tmp_path, encoding, caplog):
    assert read(tmp_path, encoding) == ("Citroën 1", 0.5, -1100.25)
    assert not caplog.text


def test_another_code_page_keeps_the_numbers_and_is_warned_of(tmp_path, caplog):
    assert read(tmp_path, "cp1251", name="Лада")[1:] == (0.5, -1100.25)
    assert "cars.csv: is not UTF-8, and Windows-1252 gives 'Ëàäà'" in caplog.text


def test_a_thousands_separator_is_not_taken_for_a_decimal_mark(tmp_path):
    with pytest.raises(InputError, match=r"cars\.csv: line 4: x_m = '1\.100': earlier numbers"):
        read(tmp_path, "cp1252", x_m="1.100")


@pytest.mark.parametrize(
    ("content", "named"),
    [(b"PK\x03\x04\x14\x00", "save the sheet as CSV"), (b"time_s,x_ft\n1,2", "nearest lacks x_m")],
)
def test_what_is_not_the_table_is_refused_with_the_cause(tmp_path, content, named):
    (tmp_path / "cars.csv").write_bytes(content)
    with pytest.raises(InputError, match=named), open_rows(tmp_path / "cars.csv", list(RANGES)):
        pass


def test_formats_that_are_defined_as_utf_8_are_not_guessed_at(tmp_path):
    (tmp_path / "site.toml").write_bytes('\nname = "Süd"'.encode("cp1252"))
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        read_text(tmp_path / "site.toml", 1)
