"""R's tables, LIBSVM, the files of the time-series archives, and labels in a file of their own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file

from dse.data import DataSource, fit_preprocessing
from dse.errors import DseError
from tests.data.support import cautions, write

pytestmark = pytest.mark.filterwarnings("ignore::dse.errors.DseWarning")

RNG = np.random.RandomState(0)
SERIES, LABELS = (RNG.normal(size=(30, 8, 2)) * [1, 100]).round(2), np.arange(30) % 3 + 1
TABLE = SERIES[:, :4, 0] * (RNG.rand(30, 4) > 0.3)
TS_HEAD = "# taps\n@problemName Tap\n@univariate false\n@dimensions 2\n@classLabel true 1 2 3\n@data\n"


def joined(values, mark):
    return mark.join(map(str, values))


def r_table(mark):
    rows = (joined([f'"{at + 1}"', *row, LABELS[at]], mark) for at, row in enumerate(TABLE))
    return "\n".join([joined(['"a"', '"b"', '"c"', '"d"', '"present"'], mark), *rows]) + "\n"


def libsvm():
    pairs = ([f"{at}:{value}" for at, value in enumerate(row, 1) if value] for row in TABLE)
    return "".join(joined([label, *row], " ") + "\n" for label, row in zip(LABELS, pairs, strict=True))


def ts():
    lines = (joined([*(joined(x, ",") for x in each.T), LABELS[at]], ":") for at, each in enumerate(SERIES))
    return TS_HEAD + "\n".join(lines) + "\n"


def tsv():
    return "".join(joined([label, *row], "\t") + "\n" for label, row in zip(LABELS, TABLE, strict=True))


def through_a_spreadsheet(text, own, mark):
    """Opened with its `own` mark between cells, and saved with rows of one width."""
    rows = [line.split(own) for line in text.splitlines()]
    width = max(map(len, rows))
    return "".join(mark.join(row + [""] * (width - len(row))) + "\r\n" for row in rows)


FILES = {
    "r.txt": (r_table(","), ",", TABLE),
    "r.dat": (r_table(" "), " ", TABLE),
    "sparse.dat": (libsvm(), " ", TABLE),
    "Tap.ts": (ts(), ",", SERIES.reshape(30, -1)),
    "Tap_TRAIN.tsv": (tsv(), "\t", TABLE),
}
SAVINGS = {
    "as it is": lambda text, own: text.encode(),
    "Notepad": lambda text, own: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": lambda text, own: through_a_spreadsheet(text, own, "\t").encode("utf-16"),
    "padded": lambda text, own: text.replace("\n", own + "\n").encode(),
    "CSV": lambda text, own: through_a_spreadsheet(text, own, ",").encode(),
    "semicolons": lambda text, own: through_a_spreadsheet(text, own, ";").encode(),
}


def assert_is(data, features, labels=LABELS):
    np.testing.assert_array_equal(data.features, features)
    assert [int(data.classes[label]) for label in data.labels] == list(labels)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", FILES)
def test_each_format_however_it_was_saved(tmp_path, name, saving):
    text, own, features = FILES[name]
    (tmp_path / name).write_bytes(SAVINGS[saving](text, own))
    data = DataSource(tmp_path / name).load()
    assert_is(data, features)
    assert data.image_shape == {"Tap.ts": (8, 1, 2), "Tap_TRAIN.tsv": (4, 1, 1)}.get(name)
    assert data.series == name.startswith("Tap")


@pytest.mark.parametrize("name", ["sparse.dat", "Tap.ts", "Tap_TRAIN.tsv"])
def test_decimal_commas_between_semicolons(tmp_path, name):
    text, own, features = FILES[name]
    (tmp_path / name).write_text("sep=;\n" + through_a_spreadsheet(text, own, ";").replace(".", ","))
    assert_is(DataSource(tmp_path / name).load(), features)


def test_a_decimal_comma_in_each_row_is_not_taken_for_row_names(tmp_path):
    (tmp_path / "d.csv").write_text("a,label\n" + "".join(f"{7 * at},5,{at % 2}\n" for at in range(20)))
    with pytest.raises(DseError, match="decimal comma"):
        DataSource(tmp_path / "d.csv").load()


def test_a_libsvm_test_file_need_not_reach_the_last_index(tmp_path):
    narrow = np.c_[TABLE[20:, :3], np.zeros(10)]
    dump_svmlight_file(TABLE[:20], LABELS[:20], str(tmp_path / "a"), zero_based=False, comment="made up")
    dump_svmlight_file(narrow, LABELS[20:], str(tmp_path / "a.t"), zero_based=False)
    assert_is(DataSource(tmp_path / "a", test_file=tmp_path / "a.t").load(), np.r_[TABLE[:20], narrow])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (libsvm() + "1,2 1:0.5\n", "Line 31 of the LIBSVM file"),
        (libsvm() + "1 3:1 2:1\n", "LIBSVM file .* sorted"),
        (libsvm() + "1 999999999:1\n", "more than the limit"),
        (libsvm() + "1 01:03.5\n", "Line 31 .* taken its pairs for times"),
        (libsvm() + "1 1:2 #NAME? 3:1\n", "Line 31 .*#NAME"),
        (ts().replace(f"{SERIES[0, 0, 0]},", "#DIV/0!,", 1), "Line 7 .* missing value"),
        (ts() + "1,2:3,4:1\n", "Line 37 .* 2 steps, where 2 of 8"),
        (ts().replace(f"{SERIES[0, 0, 0]},", "?,", 1), "Line 7 .* missing value"),
        (ts().replace(":3\n", ":4\n"), "Line 9 .* declared class"),
        ("@timeStamps true\n" + ts(), "time stamp for each value"),
        ("@targetLabel true\n" + ts(), "no classes"),
        ('{"x": [[1, 2], [3, 4]], "y": [0, 1]}', "is a JSON document"),
        (pickle.dumps(TABLE), "is a Python pickle, which is never loaded"),
        (b"RDX3\nX\n", "a file of R's"),
        (b"RIFF\0\0\0\0WAVEfmt ", "a sound recording"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_not_read_is_named(tmp_path, content, cause):
    (tmp_path / "d.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(DseError, match=cause):
        DataSource(tmp_path / "d.txt").load()


def test_arrays_of_series_in_either_order_are_scaled_by_channel(tmp_path):
    for array in (SERIES, SERIES.transpose(0, 2, 1)):
        np.savez(tmp_path / "d.npz", x=array, y=LABELS)
        data = DataSource(tmp_path / "d.npz").load()
        assert_is(data, SERIES.reshape(30, -1))
        scale = fit_preprocessing(data, "standard").scale
        np.testing.assert_allclose(scale, np.tile(1 / SERIES.std(axis=(0, 1)), 8))
    halved = DataSource(tmp_path / "d.npz", downsample=2).load()
    np.testing.assert_allclose(halved.features, SERIES.reshape(30, 4, 2, 2).mean(axis=2).reshape(30, -1))


PARTS = {"train": slice(18), "val": slice(18, 24), "test": slice(24, 30)}


@pytest.mark.parametrize("layout", ["text", "in folders", "npy", "pandas"])
def test_a_folder_with_labels_in_their_own_files(tmp_path, layout):
    for part, rows in PARTS.items():
        folder = tmp_path / "data" / (part if layout == "in folders" else "")
        folder.mkdir(parents=True, exist_ok=True)
        for stem, array in (("X", TABLE[rows]), ("y", LABELS[rows])):
            if layout == "npy":
                np.save(folder / f"{stem}_{part}.npy", array)
            elif layout == "pandas":
                pd.DataFrame(array).to_csv(folder / f"{stem}_{part}.csv")
            else:
                np.savetxt(folder / f"{stem}_{part}.txt", array, "%12.4e")
    source = DataSource(tmp_path / "data")
    data = source.load()
    assert_is(data, TABLE)
    assert sorted(source.splits().validation.features.tolist()) == sorted(TABLE[18:24].tolist())
    pinned = source.pinned(data)
    for name, path in pinned.files().items():
        (tmp_path / name).write_bytes(path.read_bytes())
    assert pinned.copied_to(tmp_path).load().sha256 == data.sha256


def test_a_label_file_by_name_and_subjects_beside_it(tmp_path):
    np.savetxt(patterns := tmp_path / "X_train.txt", TABLE)
    np.savetxt(labels := tmp_path / "answers.txt", LABELS, "%d")
    np.savetxt(tmp_path / "subject_train.txt", np.arange(30) // 3, "%d")
    assert_is(DataSource(patterns, label_file=labels).load(), TABLE)
    assert "--group subject" in cautions(patterns, label_file=labels)
    part_of = DataSource(patterns, label_file=labels, group="subject").splits().part_of
    assert not np.ptp(part_of.reshape(10, 3), axis=1).any()
    np.savetxt(labels, LABELS[1:], "%d")
    with pytest.raises(DseError, match=r"30 patterns, but .*answers.txt has 29 entries"):
        DataSource(patterns, label_file=labels).load()


def test_labels_with_identifiers_are_matched_by_those(tmp_path):
    pd.DataFrame({"id": range(30), "a": TABLE[:, 0]}).to_csv(tmp_path / "d.csv", index=False)
    pd.DataFrame({"id": range(30), "kind": LABELS})[::-1].to_csv(tmp_path / "l.csv", index=False)
    assert_is(DataSource(tmp_path / "d.csv", label_file=tmp_path / "l.csv").load(), TABLE[:, :1])


def test_an_earlier_version_says_that_it_leaves_a_validation_file_out(tmp_path):
    for part, rows in PARTS.items():
        write(tmp_path / f"{part}.csv", TABLE[rows], LABELS[rows])
    assert DataSource(tmp_path).load().validation_patterns == 6
    with pytest.warns(UserWarning, match="val.csv is not read"):
        assert len(DataSource(tmp_path, rules=2).load()) == 24
