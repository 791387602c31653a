"""gbdt on categories beside CatBoost, each with its defaults. Run as a script, it does CatBoost's job."""

import json
import os
import sys
import time
from pathlib import Path

import logs
from measure import THREADS, Run, ctrsql, print_table, text, timed
from peers import Report

# CatBoost takes minutes on more.
MOST_ROWS = 100_000
# Under CTRSQL_DATA, with the test AUC that gbdt must reach.
REAL_LOGS = {"Amazon": ("amazon/employee_access.parquet", 0.875), "Frappe": ("frappe/frappe.parquet", 0.985)}


def synthetic(rows: int) -> Path:
    split = "CASE WHEN stable_random(id) < 0.8 THEN 'train' WHEN stable_random(id) < 0.9 THEN 'valid' ELSE 'test' END"
    query = f"SELECT * EXCLUDE (id, hour), {split} AS split FROM synthetic_clicks({rows})"
    return logs.copied(f"categories-{rows}.parquet", query, "STORED AS PARQUET")


def ours(log: Path) -> Run:
    """The time is that of the whole job: reading, choosing features, training and scoring."""
    return ctrsql(f"""
        CREATE TABLE log AS SELECT * FROM {text(log)};
        CREATE VIEW training AS SELECT * EXCLUDE (split) FROM log WHERE split <> 'test';
        CREATE TABLE recipe AS SELECT auto_features_fit(*, {{label: 'click'}}) AS encoder FROM training;
        CREATE TABLE m AS SELECT gbdt_train(auto_features(encoder, training.*), click) AS model FROM training, recipe;
        SELECT auc(click, p) AS auc, log_loss(click, p) AS log_loss
        FROM (SELECT click, predict(model, log.*) AS p FROM log, m WHERE split = 'test')""")


def beside_catboost(rows: int, _repeats: int) -> None:
    """It fails if gbdt misses a goal on the real logs."""
    rows, folder = min(rows, MOST_ROWS), os.environ.get("CTRSQL_DATA")
    contests = [(f"synthetic, {rows:,} rows", synthetic(rows), 0.0)]
    contests += [(name, Path(folder) / file, goal) for name, (file, goal) in REAL_LOGS.items() if folder]
    table, missed = [], []
    for name, log, goal in contests:
        us, them = ours(log), timed([sys.executable, __file__, log])
        times = [us.seconds, them.value("seconds"), them.value("seconds") / us.seconds]
        figures = [f"{run.value('auc'):.4f} / {run.value('log_loss'):.4f}" for run in [us, them]]
        table.append([name, *(f"{number:.1f}" for number in times), *figures])
        missed += [name] if us.value("auc") < goal else []
    header = ["log", "ctrsql seconds", "CatBoost seconds", "ratio", "ctrsql AUC / log loss", "CatBoost AUC / log loss"]
    print_table("Boosted trees on categories, with default options", header, table)
    if missed:
        sys.exit(f"gbdt missed its AUC on {' and '.join(missed)}")


def catboost(log: str) -> Report:
    """Every column is a category. It keeps its best iteration on the `valid` rows. Only the fit is timed."""
    from catboost import CatBoostClassifier
    from pyarrow import parquet
    from sklearn.metrics import log_loss, roc_auc_score

    rows = parquet.read_table(log).to_pandas()
    features, labels = rows.drop(columns=["click", "split"]).astype("string").fillna("").astype(object), rows["click"]
    train, valid, test = [
        (features[rows["split"] == s], labels[rows["split"] == s]) for s in ["train", "valid", "test"]
    ]
    model = CatBoostClassifier(
        cat_features=list(features.columns), thread_count=THREADS, verbose=False, allow_writing_files=False
    )
    start, cpu_start = time.perf_counter(), time.process_time()
    model.fit(*train, eval_set=valid)
    times = {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - cpu_start}
    scores = model.predict_proba(test[0])[:, 1]
    return {**times, "auc": roc_auc_score(test[1], scores), "log_loss": log_loss(test[1], scores)}


if __name__ == "__main__":
    print(json.dumps(catboost(sys.argv[1])))
