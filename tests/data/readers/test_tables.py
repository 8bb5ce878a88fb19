"""One small table, saved in the ways that people save it, against its hand-written values."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dse.data.readers import content, read_dataset, read_table
from dse.errors import DseError, DseWarning

CLEAN = "length,größe,count,label\n5.1,-3.25,1400,rose\n0.007,1234.5,12,café\n7,2e-3,45,rose\n"
VALUES = [[5.1, -3.25, 1400], [0.007, 1234.5, 12], [7, 0.002, 45]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", data)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


HEADER = ["length", "größe", "count", "label"]
ROWS = [[*values, label] for values, label in zip(VALUES, ["rose", "café", "rose"], strict=True)]
SAVINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "decomposed accents": CLEAN.replace("é", "e\u0301").replace("ö", "o\u0308"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned by spaces": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "commas and tabs": CLEAN.replace(",", ",\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands by point": GERMAN.replace("1400", "1.400").replace("1234", "1.234"),
    "thousands by comma": CLEAN.replace("1400", '"1,400"'),
    "thousands by space": GERMAN.replace("1400", "1\u202f400"),
    "signs": CLEAN.replace("-", "−").replace("5.1", "+5.1"),
    "excel hint": "sep=;\n" + GERMAN,
    "title": "Flowers, June 2024\n\n" + CLEAN,
    "padded title": "Flowers;;;\nrun;7;;\n;;;\n" + GERMAN,
    "comments": "# made by a, b, c, d\n" + CLEAN,
    "savetxt": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "stray spaces": CLEAN.replace(",", " ,\u00a0 ").replace("\n", " \n"),
    "space before quote": CLEAN.replace(",rose", ', "rose"'),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "some trailing commas": CLEAN.replace("rose\n", "rose,\n"),
    "pandas index": pd.DataFrame(ROWS, columns=HEADER).to_csv(),
    "label first": pd.DataFrame(ROWS, columns=HEADER)[["label", *HEADER[:3]]].to_csv(index=False),
    "label in capitals": CLEAN.replace("label", "LABEL"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "xlsx": workbook(data=[HEADER, *ROWS]),
    "xlsx with notes and margins": workbook(
        notes=[["Read me"]], data=[["Flowers"], [], *([None, *row] for row in (HEADER, *ROWS))]
    ),
    "xlsx with numbers as text": workbook(data=[HEADER, ["5,1", "-3,25", "1.400", "rose"], *ROWS[1:]]),
}


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "d.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_dataset(tmp_path / "d.csv", **options)

    return read


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_gives_the_clean_result(read, saving):
    with warnings.catch_warnings():
        warnings.simplefilter("error", DseWarning)
        data = read(SAVINGS[saving])
    assert data.features.tolist() == VALUES
    assert (data.feature_names, data.classes) == (tuple(HEADER[:3]), ("café", "rose"))
    assert data.labels.tolist() == [1, 0, 1]


def test_code_pages_are_never_guessed_silently(read):
    with pytest.warns(DseWarning, match="cp1252: line 1 reads 'größe'"):
        assert read(CLEAN.encode("cp1252")).sha256 == read(CLEAN).sha256
    russian = "a,label\n1,роза\n2,ирис\n".encode("cp1251")
    with pytest.raises(DseError, match=r"line 2.*--encoding"):
        read(russian)
    assert read(russian, encoding="cp1251").classes == ("ирис", "роза")


def test_an_ambiguous_decimal_mark_is_asked_for(read):
    text = "a;label\n1.234;x\n5.678;y\n"
    with pytest.raises(DseError, match=r"Row 2, column 'a'.*1\.234 or 1234.*--decimal"):
        read(text)
    assert read(text, decimal=",").features.ravel().tolist() == [1234, 5678]
    assert read(text, decimal=".").features.ravel().tolist() == [1.234, 5.678]
    assert read(text.replace(";", ",")).features.ravel().tolist() == [1.234, 5.678]
    assert read("a;label\n" + "1,234;x\n" * 300 + "0,5;y\n").features[0, 0] == 1.234


def test_a_true_number_in_a_workbook_is_no_thousand(read):
    assert read(workbook(s=[["a", "b", "label"], [1.234, "0,5", 1]])).features.tolist() == [[1.234, 0.5]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("1234.5", ""), "Row 3, column 'größe' of .* is empty"),
        ("Title\n\n" + CLEAN.replace("\n7,", "\n\nseven,"), "Row 7, column 'length' of .* is 'seven'"),
        (CLEAN.replace("12,", "nan,"), "Row 3, column 'count'.*'nan'"),
        (CLEAN.replace("12,", "1e999,"), "Row 3, column 'count'.*not a finite"),
        (CLEAN.replace(",café", ""), "Row 3, column 'label'.*no label"),
        (CLEAN.replace("5.1", "5,1"), "Row 2 .* column 5.*decimal comma"),
        (GERMAN.replace("5,1", "5.1"), "Row 2, column 'length'.*decimal mark is ','"),
        (CLEAN.replace("café", '"café'), "Row 3 .* quote"),
        (CLEAN.replace("1400,rose", '1400,"rose').replace("café", 'café"'), "Row 2 .* quote"),
        (CLEAN.replace("count", "length"), "two columns named 'length'"),
        (CLEAN.split("\n")[0], "no rows"),
        (CLEAN.replace("\n", "\ncm,cm,1,\n", 1), "Row 2, column 'length'.*'cm'"),
        ("kind,a,b\nx,1,2\ny,3,4\nx,5,6\n", "column 'kind'.*--label"),
        ("a,b\n1,0.5\n2,0.7\n3,0.9\n", "measurements, not classes"),
        ("a\n1\n2\n", "no header|no column of numbers"),
        ("\n \n", "is empty"),
        (bytes(range(256)), "not text"),
        (CLEAN.encode() + b"1,2,3,\xe9\n", "mixes UTF-8.*line 5"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"\.xls"),
        (SAVINGS["gzip"][:-12], "cut short"),
        (SAVINGS["xlsx"][:900], "damaged"),
        (workbook(one=[HEADER, *ROWS], two=[HEADER, *ROWS]), "one, two.*--sheet"),
        (workbook(s=[[], HEADER, [1, "=A3*2", 3, "x"], *ROWS]), "Row 3, column 'größe'.*empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_files_are_refused_with_their_cause(read, text, cause):
    with pytest.raises(DseError, match=cause):
        read(text)


def test_labels(read):
    assert read("a,y\n1,10\n2,2.0\n3,02\n4,-1\n").classes == ("-1", "2", "10")
    assert read("Kind,a\nx,1\ny,2\n", label=" kind").classes == ("x", "y")
    assert read("0,1,2,3\n5,6,7,1\n").feature_names == ("0", "1", "2")
    assert read('a,label\n1,"=1+1, <b>"\n').classes == ("=1+1, <b>",)
    with pytest.warns(DseWarning, match="Row 2.*'ROSE'.*'rose'"):
        assert read("a,label\n1,ROSE\n2,rose\n3,rose.\n4,rose\n").classes == ("rose",)
    with pytest.raises(DseError, match="Did you mean 'label'"):
        read(CLEAN, label="lable")


@pytest.mark.parametrize("column", ["Id,1,2,3", "remarks,ok,,see 2"])
def test_columns_that_are_no_features_are_left_out_with_a_warning(read, column):
    lines = [f"{cell},{line}" for cell, line in zip(column.split(","), CLEAN.splitlines(), strict=True)]
    with pytest.warns(DseWarning, match="left out"):
        assert read("\n".join(lines)).features.tolist() == VALUES


def test_a_sheet_is_chosen_by_name(read):
    book = workbook(one=[HEADER, *ROWS], Two=[HEADER, ROWS[0]])
    assert len(read(book, sheet="two")) == 1
    with pytest.raises(DseError, match="only one, Two"):
        read(book, sheet="three")


@pytest.mark.parametrize("ragged", ["", " \n"])
def test_floats_come_back_bit_for_bit(tmp_path, ragged):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(9000, 2)) * 10.0 ** rng.integers(-30, 30, (9000, 2))
    (tmp_path / "t.csv").write_text("a,b\n" + "".join(f"{a!r},{b!r}\n" for a, b in values.tolist()) + ragged)
    table = read_table(tmp_path / "t.csv")
    assert np.array_equal(np.c_[table.numbers("a"), table.numbers("b")], values)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
def test_size_limit_also_holds_after_unpacking(read, monkeypatch, pack):
    monkeypatch.setattr(content, "MAX_BYTES", 2**20)
    with pytest.raises(DseError, match="limit of 1 MB"):
        read(pack(b"a,label\n" + b"1,x\n" * 300_000))


def test_limit_on_values(read, monkeypatch):
    monkeypatch.setattr(content, "MAX_VALUES", 10)
    for saving in ("clean", "xlsx"):
        with pytest.raises(DseError, match="limit of 10 values"):
            read(SAVINGS[saving])
