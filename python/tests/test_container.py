"""Runs the commands of the image and of the compose file with no container, on loopback."""

import contextlib
import json
import os
import re
import socket
import subprocess
import urllib.request

import pytest
import yaml
from support import CTRSQL, DATA, PATIENCE, ROOT, free_port, running, wait_until

PROGRAMS = {"ctrsql": CTRSQL, "healthcheck": [ROOT / "container/healthcheck"]}


def free_pair_of_ports():
    while True:
        port = free_port()
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port + 1)):
            return port


def on_this_machine(command, folder, ports):
    """Each address becomes a free port of loopback, and each path one in `folder`."""

    def address(found):
        return f"127.0.0.1:{ports.setdefault(re.sub(r'^(0|127)[.0-9]+', '', found[0]), free_pair_of_ports())}"

    moved = (re.sub(r"\d+(\.\d+){3}:\d+", address, re.sub("^/", f"{folder}/", word)) for word in command[1:])
    return [*PROGRAMS[command[0]], *moved]


def passes(check):
    return subprocess.run(check, stderr=subprocess.DEVNULL).returncode == 0


def test_the_image_serves_a_model_and_checks_its_health(log, model, tmp_path):
    lines = (ROOT / "container/Dockerfile").read_text().splitlines()
    listed = {line.split()[0]: json.loads(line[line.index("[") :]) for line in lines if line.endswith("]")}
    ports = {}
    serve = on_this_machine(listed["ENTRYPOINT"] + listed["CMD"], tmp_path, ports)
    check = on_this_machine(listed["HEALTHCHECK"], tmp_path, ports)
    [port] = ports.values()
    model.save(tmp_path / "models/current.parquet")

    assert not passes(check)
    with running(serve) as server:
        wait_until(lambda: passes(check), server)
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/predict", log.iloc[0].to_json().encode()) as answer:
            assert json.load(answer) == {"probability": model.predict(log[:1])[0]}
    assert server.returncode == 0 and not passes(check)


@pytest.mark.skipif(not os.environ.get("CTRSQL_HAS_CLUSTER"), reason="needs --features cluster")
def test_the_compose_file_makes_a_cluster(tmp_path):
    services, ports = yaml.safe_load((ROOT / "container/compose.yaml").read_text())["services"], {}
    (tmp_path / "stage").mkdir()
    with contextlib.ExitStack() as stack:
        for name in ["scheduler", "worker-1", "worker-2"]:
            node = stack.enter_context(
                running(on_this_machine(["ctrsql", *services[name]["command"]], tmp_path, ports))
            )
            check = on_this_machine(services[name]["healthcheck"]["test"][1:], tmp_path, ports)
            wait_until(lambda check=check: passes(check), node)
        client = on_this_machine(services["client"]["entrypoint"], tmp_path, ports)
        query = ["--format", "csv", "-c", "SELECT count(*) AS n FROM 'avazu_sample.csv'"]
        assert subprocess.check_output([*client, *query], cwd=DATA, text=True, timeout=PATIENCE) == "n\n6000\n"
