"""`--mlflow`, against a real server on loopback."""

import http.server
import math
import os
import socket
import subprocess
import sys
import threading

import mlflow
import numpy as np
import pytest
from support import ROOT, command, free_port, running, wait_until

import ctrsql

SAVE = "COPY (SELECT logreg_train(hash_features(site_id), click, {l2: 0.1}) AS model FROM synthetic_clicks(200)) TO "


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("mlflow"), free_port()
    server = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    server += ["--backend-store-uri", f"sqlite:///{folder}/runs.db", "--artifacts-destination", folder / "artifacts"]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with running(server, cwd=folder, env=environment, stderr=subprocess.STDOUT) as process:
        wait_until(is_listening, process)
        mlflow.set_tracking_uri(f"http://127.0.0.1:{port}")
        yield f"http://127.0.0.1:{port}"


def only_run(experiment):
    [run] = mlflow.search_runs(experiment_names=[experiment], output_format="list")
    return run


def artifacts(run, folder=None):
    return sorted(file.path for file in mlflow.MlflowClient().list_artifacts(run.info.run_id, folder))


def test_a_run_is_recorded_and_its_model_scores_a_frame(url, db, tmp_path):
    saved, experiment = tmp_path / "current.parquet", "clicks & views/é"
    flags = ["--mlflow", url, "--experiment", experiment, "--register-model", "ctr", "--report", tmp_path / "run.html"]
    ran = command(*flags, "-f", "sql/train.sql", "--var", f"model={saved}", "--format", "csv", cwd=ROOT)
    assert ran.returncode == 0 and "registered version 1 of the model ctr" in ran.stderr, ran.stderr

    run = only_run(experiment)
    names, values = (line.split(",") for line in ran.stdout.splitlines()[-2:])
    assert run.data.metrics == dict(zip(names, map(float, values), strict=True))
    assert {"model": str(saved), "label": "click", "test_share": "0.3"}.items() <= run.data.params.items()
    assert (run.info.status, artifacts(run)) == ("FINISHED", ["model", "run.html"])
    today = db.sql("FROM $path LIMIT 50", {"path": ROOT / "data/avazu_next_day.csv"}).df()
    for uri in [f"runs:/{run.info.run_id}/model", "models:/ctr/1"]:
        scores = mlflow.pyfunc.load_model(uri).predict(today)
        np.testing.assert_array_equal(scores, ctrsql.Model.load(saved).predict(today))

    ran = command("--mlflow", url, "--register-model", "ctr", "-c", SAVE + "'again.parquet'", cwd=tmp_path)
    assert "registered version 2" in ran.stderr, ran.stderr


def test_a_failed_run_with_awkward_names_and_more_than_a_request_holds(url, tmp_path):
    wide = ", ".join(f"{number} AS m{number}" for number in range(1001))
    script = f"""
        SELECT count(*), 'text' AS word, NULL::INT AS nothing, 'NaN'::DOUBLE AS nan, 2.5 AS "../a%b" FROM range(3);
        SELECT {{loss: 0.5}}; SELECT 0.25 AS loss; SELECT value AS many FROM range(2); SELECT {wide};
        SET $secret = 'https://user:password@example.com/a?token=hidden'; SET $long = repeat('é', 7000);
        {"".join(f"SET $v{number} = -{number};" for number in range(1, 102))}
        {SAVE} 'a/m.parquet'; {SAVE} 'b/m.parquet'; {SAVE} 'folder/' STORED AS PARQUET;
        SELECT 1 % value FROM range(1)
    """
    ran = command("--mlflow", url, "--experiment", "awkward", "--register-model", "bad", "-c", script, cwd=tmp_path)
    assert ran.returncode == 1 and ran.stderr.count("warning:") == 1 and "did not finish" in ran.stderr, ran.stderr
    run = only_run("awkward")
    metrics, params = run.data.metrics, run.data.params
    assert math.isnan(metrics.pop("nan"))
    assert metrics == {"count": 3, "_a_b": 2.5, "loss": 0.25} | {f"m{number}": number for number in range(1001)}
    history = mlflow.MlflowClient().get_metric_history(run.info.run_id, "loss")
    assert [(point.step, point.value) for point in history] == [(0, 0.5), (1, 0.25)]
    assert (len(params), params["v101"], "password" in params["secret"]) == (103, "-101", False)
    assert (run.info.status, artifacts(run, "models")) == ("FAILED", ["models/1-m.parquet", "models/m.parquet"])
    assert "model/folder.parquet" in artifacts(run, "model")


def test_artifacts_in_a_local_folder(url, tmp_path):
    mlflow.create_experiment("local", artifact_location=(tmp_path / "kept here").as_uri())
    command("--mlflow", url, "--experiment", "local", "-c", SAVE + "'m.parquet'", cwd=tmp_path)
    assert (
        mlflow.pyfunc.load_model(f"runs:/{only_run('local').info.run_id}/model").predict({"site_id": ["a"]}).size == 1
    )


def test_a_server_that_is_down_or_refuses_costs_only_a_warning(tmp_path):
    logins = []

    class Refusing(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            logins.append(self.headers["Authorization"])
            self.send_error(401)

    with http.server.HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        refusing = f"127.0.0.1:{server.server_port}"
        for address, variables, reason in [
            (f"127.0.0.1:{free_port()}", {}, "refused"),
            (f"user:secret@{refusing}", {}, "401"),
            (refusing, {"MLFLOW_TRACKING_USERNAME": "user", "MLFLOW_TRACKING_PASSWORD": "se%41@"}, "401"),
            (refusing, {"MLFLOW_TRACKING_TOKEN": "secret"}, "401"),
        ]:
            flags = ["--mlflow", f"http://{address}", "--format", "csv", "-c", f"{SAVE} 'm.parquet'; SELECT 1 AS x"]
            ran = command(*flags, cwd=tmp_path, env=os.environ | variables)
            assert (ran.returncode, ran.stdout) == (0, "x\n1\n")
            assert (
                "warning: the run was not recorded" in ran.stderr
                and reason in ran.stderr
                and "secret" not in ran.stderr
            )
            assert ctrsql.Model.load(tmp_path / "m.parquet").kind == "logreg"
            (tmp_path / "m.parquet").unlink()
        server.shutdown()
    assert logins == ["Basic dXNlcjpzZWNyZXQ=", "Basic dXNlcjpzZSU0MUA=", "Bearer secret"]
