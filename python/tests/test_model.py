import copy
import pickle
import random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from sklearn.linear_model import LogisticRegression
from support import DATA

import ctrsql


@pytest.fixture
def scores(db, log, model):
    return db.sql("SELECT predict(model, log.*) AS p FROM log, model").df().p.to_numpy()


def test_every_kind_of_frame_gets_the_scores_of_sql(log, model, scores):
    shuffled = log[log.columns[::-1]].rename(columns=str.upper).assign(junk=[object()] * len(log))
    for frame in [
        log,
        shuffled,
        log.astype("category"),
        log.convert_dtypes(),
        log.astype(object),
        log.set_index("site_id"),
        pl.DataFrame(log),
        pa.table(log),
        log.to_dict("records"),
        log.to_dict("list"),
    ]:
        np.testing.assert_array_equal(model.predict(frame), scores)
    for row in [log.iloc[[7]], log.iloc[7], log.iloc[7].to_dict(), log.astype("category")[7:8], pl.DataFrame(log)[7]]:
        np.testing.assert_array_equal(model.predict(row), scores[7:8])
    np.testing.assert_array_equal(model.predict(pd.concat([log] * 5), threads=3), np.tile(scores, 5))
    assert model.predict(log[:0]).shape == model.predict([]).shape == (0,)


def test_a_model_is_saved_pickled_and_explained(db, log, model, scores, tmp_path):
    path = tmp_path / "it's [a] model*"
    model.save(path)
    for same in [ctrsql.Model.load(path), pickle.loads(pickle.dumps(model)), copy.deepcopy(model)]:
        np.testing.assert_array_equal(same.predict(log), scores)
    assert (model.kind, model.info["rows"], model.info["l2"]) == ("logreg", 2000, 0.01)
    assert set(model.columns) == set(log.columns) - {"click"}
    assert model.weights().fetchall() == db.sql("FROM model_weights(model)").fetchall()
    margins = [sum(parts.values()) for parts in model.contributions(log[:5], top=2)]
    np.testing.assert_allclose(margins, np.log(scores / (1 - scores))[:5])
    joined = db.sql("SELECT model FROM model, range(3)").df()
    assert joined.model[0] is joined.model[2]
    assert db.sql("SELECT model.rows FROM joined").fetchall() == [(2000,)] * 3


def test_a_matrix_trains_the_model_that_scikit_learn_does(db):
    matrix = scipy.sparse.random(300, 20, 0.2, "csr", rng=1)
    labels = np.random.default_rng(1).random(300) < 0.2 + matrix[:, 0].toarray().ravel()
    db.register("t", {"x": matrix, "y": labels})
    model = db.sql("SELECT logreg_train(x, y, {l2: 1.0 / 300}) FROM t").model()
    expected = LogisticRegression(tol=1e-12, solver="newton-cholesky").fit(matrix, labels).predict_proba(matrix)[:, 1]
    np.testing.assert_allclose(model.predict(matrix), expected, atol=1e-6)
    np.testing.assert_allclose(model.predict(db.sql("SELECT x FROM t")), expected, atol=1e-6)
    with pytest.raises(ctrsql.InputError, match="19"):
        model.predict(matrix[:, 1:])


def test_bad_rows(db, log, model):
    for frame in [log.drop(columns="site_category"), pl.DataFrame({"other": [1]})]:
        with pytest.raises(ctrsql.InputError, match="column site_category, which is not among the columns given"):
            model.predict(frame)
    with pytest.raises(ctrsql.InputError, match="the column site_id mixes"):
        model.predict(log[:2].assign(site_id=[1, "a"]))
    with pytest.raises(ctrsql.InputError, match="named columns"):
        model.predict(log.to_numpy())
    with pytest.raises(ctrsql.InputError, match="found several"):
        db.sql("SELECT model FROM model, range(2)").model()


def test_a_damaged_file_is_refused_or_gives_the_same_scores(log, model, scores, tmp_path):
    path, chance = tmp_path / "model.parquet", random.Random(1)
    model.save(path)
    whole = path.read_bytes()
    for content in [
        b"",
        b"PAR1",
        whole[:-9],
        whole[len(whole) // 2 :],
        (DATA / "examples/clicks.parquet").read_bytes(),
    ]:
        path.write_bytes(content)
        with pytest.raises(ctrsql.InputError, match="cannot load a model from"):
            ctrsql.Model.load(path)
    for _ in range(25):
        damaged = bytearray(whole)
        damaged[chance.choice([chance.randrange(len(whole)), -chance.randrange(1, 3000)])] ^= chance.randrange(1, 256)
        path.write_bytes(damaged)
        try:
            loaded = ctrsql.Model.load(path)
        except ctrsql.InputError:
            continue
        np.testing.assert_array_equal(loaded.predict(log[:5]), scores[:5])
    with pytest.raises(ctrsql.InputError, match="missing.parquet"):
        ctrsql.Model.load(tmp_path / "missing.parquet")


def test_a_model_of_many_classes_has_the_probabilities_of_scikit_learn(db):
    random_numbers = np.random.default_rng(0)
    frame = pd.DataFrame(random_numbers.normal(size=(300, 2)), columns=["a", "b"])
    frame["size"] = pd.cut(frame.a + random_numbers.normal(size=300), 3, labels=["small", "medium", "large"]).astype(
        str
    )
    model = db.sql("SELECT logreg_train(vector(a, b), size, {task: 'multiclass', l2: 0.01}) FROM frame").model()
    model, columns = pickle.loads(pickle.dumps(model)), frame[["a", "b"]]
    peer = LogisticRegression(C=1 / (0.01 * 300), tol=1e-10).fit(columns, frame["size"])
    assert model.classes == list(peer.classes_)
    assert model.predict_class(frame) == list(peer.predict(columns))
    np.testing.assert_allclose(model.class_probabilities(frame), peer.predict_proba(columns), atol=1e-5)
    with pytest.raises(ctrsql.InputError, match="use predict_class"):
        model.predict(frame)
