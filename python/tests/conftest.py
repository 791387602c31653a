import os

import pytest
from support import DATA

import ctrsql

# Before anything imports MLflow.
os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", DO_NOT_TRACK="true")


@pytest.fixture
def db():
    with ctrsql.connect(threads=2) as connection:
        yield connection


@pytest.fixture(scope="session")
def log():
    """Synthetic clicks, as a pandas frame."""
    with ctrsql.connect(threads=2) as db:
        columns = "click, site_category, app_category, device_type, banner_pos, site_id, C14, C21"
        return db.sql(f"SELECT {columns} FROM $path LIMIT 2000", {"path": DATA / "avazu_sample.csv"}).df()


@pytest.fixture(scope="session")
def model(log):
    with ctrsql.connect(threads=2) as db:
        return db.sql("""
            CREATE TABLE recipe AS SELECT auto_features_fit(*, {label: 'click'}) AS encoder FROM log;
            SELECT logreg_train(auto_features(encoder, log.*), click, {l2: 0.01}) FROM log, recipe
        """).model()
