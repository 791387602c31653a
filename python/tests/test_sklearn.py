import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import ctrsql
from ctrsql.sklearn import CTRClassifier

#: docs/python.md lists these too.
CANNOT_APPLY = {
    "check_sample_weight_equivalence_on_dense_data": "auto_features_fit takes no weights, so its bins are of the rows",
}


@pytest.mark.filterwarnings("ignore::ctrsql.QueryWarning")
@parametrize_with_checks([CTRClassifier(threads=1)], expected_failed_checks=lambda _: CANNOT_APPLY, xfail_strict=True)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture
def X(log):
    return log.drop(columns="click")


def test_it_trains_the_model_of_the_sql(X, log, model):
    labels = log.click.map({0: "no", 1: "yes"})
    fitted = CTRClassifier(l2=0.01).fit(X, labels)
    assert (fitted.classes_.tolist(), fitted.feature_names_in_.tolist()) == (["no", "yes"], X.columns.tolist())
    for frame in [X, log[log.columns[::-1]], pl.DataFrame(X), X.to_numpy()]:
        np.testing.assert_allclose(fitted.predict_proba(frame)[:, 1], model.predict(X), atol=1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict_proba(X), fitted.predict_proba(X))
    np.testing.assert_array_equal(fitted.predict(X), np.where(model.predict(X) > 0.5, "yes", "no"))


def test_weights_give_the_weighted_click_rate():
    X, y = pd.DataFrame({"site": ["a", "a", "b", "b"] * 10}), [0, 1, 0, 1] * 10
    fitted = CTRClassifier(l2=1e-9).fit(X, y, sample_weight=[3, 1, 1, 4] * 10)
    np.testing.assert_allclose(fitted.predict_proba(X[1:3])[:, 1], [1 / 4, 4 / 5], atol=1e-5)
    assert fitted.model_.columns == ["site"]


def test_searches_set_the_learners_options(X, log):
    pipeline = make_pipeline(
        FunctionTransformer(), CTRClassifier(roles={"C21": "category"}, cross=[["C21", "site_id"]])
    )
    search = GridSearchCV(pipeline, {"ctrclassifier__l2": [1e4, 0.02]}, scoring="neg_log_loss", cv=2)
    search.fit(X, log.click)
    assert search.best_params_ == {"ctrclassifier__l2": 0.02}
    assert search.best_estimator_[-1].model_.info["l2"] == 0.02
    assert -search.best_score_ < log_loss(log.click, np.full(len(log), log.click.mean()))
    assert clone(CTRClassifier("gbdt", max_depth=3)).get_params()["max_depth"] == 3


@pytest.mark.parametrize("estimator", [CTRClassifier("gbdt", trees=10), CTRClassifier("svm")], ids=repr)
def test_other_learners(estimator):
    # The site decides four labels in five, so no model's AUC is much above 0.8.
    chance = np.random.default_rng(1)
    X = pd.DataFrame({"site": chance.choice(["a", "b"], 2000)})
    y = (X.site == "a") ^ (chance.random(2000) < 0.2)
    scores = cross_val_score(estimator, X, y, scoring="roc_auc", cv=2, error_score="raise")
    np.testing.assert_allclose(scores, 0.8, atol=0.04)
    assert hasattr(estimator, "predict_proba") == (estimator.learner != "svm")


@pytest.mark.parametrize(
    "estimator, y, message",
    [
        (CTRClassifier(), [0, 1, 0], "X has 4 rows and y has 3 labels"),
        (CTRClassifier(), [0, 1, None, 1], "missing labels"),
        (CTRClassifier(), pd.array([True, False, None, True], "boolean"), "missing labels"),
        (CTRClassifier(), pd.Series([0, "a", 0, "a"]), "mixes values"),
        (CTRClassifier(), [1, 1, 1, 1], "only one class"),
        (CTRClassifier(), [0, 1, 2, 1], "Only binary"),
        (CTRClassifier("logreg(1); --"), [0, 1, 0, 1], "learner must be a name"),
        (CTRClassifier("logrge"), [0, 1, 0, 1], "logreg_train"),
        (CTRClassifier("linreg"), [0, 1, 0, 1], "no classifier"),
        (CTRClassifier(l3=1), [0, 1, 0, 1], "l3"),
    ],
)
def test_bad_input(estimator, y, message):
    with pytest.raises(ctrsql.Error, match=message):
        estimator.fit(pd.DataFrame({"site": ["a", "a", "b", "b"]}), y)
