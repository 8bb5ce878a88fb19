"""Classifiers and pipelines as skl2onnx exports them, against scikit-learn's own predictions."""

import numpy as np
import pandas as pd
import pytest
from skl2onnx import to_onnx
from sklearn import linear_model as linear
from sklearn import preprocessing as scalers
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest, VarianceThreshold
from sklearn.impute import SimpleImputer
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier

from dse.api.import_ import import_network, read_network
from dse.api.inputs import resolve_dataset
from dse.data import DataSource
from dse.errors import DseError, DseWarning
from dse.network import load_design, save_design
from dse.network.patterns import fitted_to
from tests.support import random_cell

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::FutureWarning"
)
CELL = random_cell(spread=0.01)
RNG = np.random.default_rng(0)
LABELS = np.array(["idle", "run", "walk"])[np.arange(90) % 3]
TABLE = pd.DataFrame(
    (RNG.normal(size=(90, 4)) + np.outer(np.arange(90) % 3, [0, 2, -1, 1])) * [1, 5, 0.5, 2] + [3, 0, 1, -9],
    columns=["a", "b (cm)", "c", "d"],
    dtype=np.float32,
)


def mlp():
    return MLPClassifier((6,), learning_rate_init=0.05, max_iter=30, random_state=0)


def exported(folder, model, table=TABLE, labels=LABELS, by_name=False, **options):
    """The model's file, and a table whose labels are the model's own predictions."""
    inputs = table if by_name else table.to_numpy()
    model.fit(inputs, labels)
    (folder / "m.onnx").write_bytes(to_onnx(model, inputs[:1], options=options or None).SerializeToString())
    table.assign(label=model.predict(inputs)).to_csv(folder / "data.csv", index=False)
    return folder / "m.onnx", folder / "data.csv"


def checked_import(model, data):
    """Every prediction is scikit-learn's, also when a later command reads the table for the stored design."""
    imported = import_network(model, data=data, cell=CELL, fill_range=True)
    assert imported.accuracies.before == 1 and imported.agreement.same == imported.agreement.patterns
    save_design(imported.design, model.with_suffix(".json"))
    design = load_design(model.with_suffix(".json"))
    assert design.sha256 == imported.design.sha256
    later = fitted_to(design, resolve_dataset(design, data))
    scores = read_network(model).outputs(later.features)
    assert np.array_equal(scores.argmax(axis=1) if scores.shape[1] > 1 else scores[:, 0] > 0, later.labels)
    return design


LINEAR = {
    **{loss: linear.SGDClassifier(loss, random_state=0) for loss in ("hinge", "log_loss", "modified_huber")},
    "perceptron": linear.Perceptron(),
    "logistic": linear.LogisticRegression(),
    "ridge": linear.RidgeClassifier(),
    "linear svc": LinearSVC(),
    "discriminant": LinearDiscriminantAnalysis(),
}


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_classifier_is_one_dense_layer(tmp_path, name, classes):
    labels = LABELS if classes == 3 else np.where(LABELS == "idle", 7, 3)
    design = checked_import(*exported(tmp_path, LINEAR[name], labels=labels))
    assert len(design.layers) == 1 and design.classes == tuple(map(str, np.unique(labels)))


def test_support_vectors_of_a_linear_kernel(tmp_path):
    checked_import(*exported(tmp_path, SVC(kernel="linear"), labels=np.where(LABELS == "idle", "no", "yes")))


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize(
    "steps",
    [
        [scalers.StandardScaler()],
        [scalers.MinMaxScaler()],
        [scalers.MinMaxScaler(clip=True)],
        [scalers.RobustScaler(), PCA(3, whiten=True)],
        [scalers.MaxAbsScaler(), VarianceThreshold(), PCA(3)],
    ],
    ids=str,
)
def test_scalers_and_projections(tmp_path, steps, by_name):
    first = [make_column_transformer((steps[0], list(TABLE)))] if by_name else steps[:1]
    design = checked_import(*exported(tmp_path, make_pipeline(*first, *steps[1:], mlp()), by_name=by_name))
    assert design.feature_names == tuple(TABLE)


@pytest.mark.parametrize("kind", [float, int])
def test_a_frame_of_doubles(tmp_path, kind):
    model = make_pipeline(scalers.StandardScaler(), mlp())
    assert (
        checked_import(
            *exported(tmp_path, model, TABLE.astype(float).astype({"d": kind}), by_name=True)
        ).inputs
        == 4
    )


def test_named_columns_are_found_in_any_order(tmp_path):
    steps = make_column_transformer((scalers.StandardScaler(), ["d", "b (cm)"]), ("passthrough", ["c"]))
    model, data = exported(tmp_path, make_pipeline(steps, mlp()), by_name=True, zipmap=False)
    pd.read_csv(data)[["c", "d", "a", "b (cm)", "label"]].to_csv(data, index=False)
    assert checked_import(model, data).feature_names == ("d", "b (cm)", "c")


@pytest.mark.parametrize("header", [True, False])
def test_a_selection_drops_an_input(tmp_path, header):
    model, data = exported(tmp_path, make_pipeline(scalers.StandardScaler(), SelectKBest(k=3), mlp()))
    pd.read_csv(data).to_csv(data, index=False, header=header)
    data = DataSource(str(data), header=header)
    design = checked_import(model, data)
    assert design.inputs == 3 and (not header or design.feature_names == ("b (cm)", "c", "d"))


def test_an_imputer_gives_the_fill_values(tmp_path):
    table = TABLE.mask(RNG.random(TABLE.shape) < 0.1)
    steps = SimpleImputer(strategy="median"), scalers.StandardScaler(), SelectKBest(k=3), mlp()
    model, data = exported(tmp_path, make_pipeline(*steps), table)
    with pytest.warns(DseWarning, match="imputed value"):
        columns = checked_import(model, data).preprocessing.treatment.columns
    assert [column.fill for column in columns] == pytest.approx(table.median().tolist()[1:])
    with pytest.warns(DseWarning, match="kept only if --data"):
        import_network(model, cell=CELL)


def test_categories_and_gaps_of_a_table(tmp_path):
    table = TABLE.assign(floor=RNG.choice(["wood", "tile", "grass"], 90), c=TABLE.c.mask(TABLE.a > 4))
    numbers = make_pipeline(SimpleImputer(), scalers.StandardScaler())
    steps = make_column_transformer((numbers, ["b (cm)", "c"]), (scalers.OneHotEncoder(), ["floor"]))
    model, data = exported(tmp_path, make_pipeline(steps, mlp()), table, by_name=True)
    with pytest.warns(DseWarning, match="imputed value"):
        design = checked_import(model, data)
    assert design.inputs == 5 and design.preprocessing.treatment.columns[2].categories == (
        "grass",
        "tile",
        "wood",
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (DecisionTreeClassifier(), "TreeEnsembleClassifier is not supported"),
        (SVC(), "linear kernel"),
        (MLPClassifier((3,), "tanh", max_iter=2), "Tanh is not supported"),
        (make_pipeline(scalers.Normalizer(), linear.Perceptron()), "Normalizer is not supported"),
        (make_pipeline(scalers.PolynomialFeatures(), linear.Perceptron()), "Cannot import"),
    ],
)
def test_what_the_chip_cannot_do_is_refused(tmp_path, model, message):
    with pytest.raises(DseError, match=message):
        read_network(exported(tmp_path, model)[0])
