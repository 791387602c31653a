"""The jobs of python_package.py. Each runs in a process of its own, imports only what it needs, and prints JSON."""

import json
import statistics
import sys
import time
import timeit
from functools import partial
from typing import Any


def run_script(script: str, log: str, model: str) -> None:
    import ctrsql

    measured = ctrsql.connect().run(script, params={"input": log, "label": "y", "model": model})
    print(json.dumps(dict(zip(measured.columns, measured.fetchone(), strict=True))))


def import_package() -> None:
    start = time.perf_counter()
    import ctrsql  # noqa: F401

    print(json.dumps({"seconds": time.perf_counter() - start}))


def predict_one_row() -> None:
    import polars

    import ctrsql
    from ctrsql.sklearn import CTRClassifier

    log = ctrsql.sql("SELECT * FROM synthetic_clicks(100000)").df()
    model = CTRClassifier().fit(log.drop(columns="click"), log.click).model_
    rows = {"a dict": log.iloc[0].to_dict(), "a pandas frame": log[:1], "a Polars frame": polars.DataFrame(log[:1])}
    for kind, row in rows.items():
        seconds = statistics.median(timeit.repeat(partial(model.predict, row), number=1, repeat=2000))
        print(json.dumps({"row": f"{kind} of {log.shape[1]} columns", "seconds": seconds}))


def fit_and_score(estimator: Any, path: str, rows: int) -> None:
    import pandas
    from sklearn.metrics import log_loss

    log = pandas.read_parquet(path)
    clicks = log.pop("click")
    start = time.perf_counter()
    scores = estimator.fit(log[:rows], clicks[:rows]).predict_proba(log[rows:])
    seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "log_loss": log_loss(clicks[rows:], scores)}))


def ctr_classifier(path: str, rows: str, threads: str, solver: str) -> None:
    from ctrsql.sklearn import CTRClassifier

    fit_and_score(CTRClassifier(threads=int(threads), solver=solver), path, int(rows))


def scikit_learn(path: str, rows: str, threads: str) -> None:
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder
    from threadpoolctl import threadpool_limits

    with threadpool_limits(int(threads)):
        fit_and_score(make_pipeline(OneHotEncoder(handle_unknown="ignore"), LogisticRegression()), path, int(rows))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
