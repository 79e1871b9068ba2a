"""The shipped nginx configuration, manifests and examples."""

import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import kubernetes_validate
import pytest
import yaml

from app import __version__
from benchmarks.harness import ROOT, free_port, serving
from tests.support import assert_problem, formula, metric, normal, program, wait_until


@pytest.fixture
def cluster(tmp_path):
    """Two replicas behind nginx. Only addresses and paths differ from the shipped configuration."""
    nginx, port = program("nginx"), free_port()
    with ExitStack() as stack:
        replicas = [stack.enter_context(serving()) for _ in range(2)]
        servers = "".join(f"server {replica.url.removeprefix('http://')}\\1" for replica in replicas)
        text = re.sub(r"server variate:8000(.*;)", servers, (ROOT / "deploy/nginx.conf").read_text())
        text = text.replace("listen 8080", f"listen 127.0.0.1:{port}").replace("/tmp/", f"{tmp_path}/")
        (tmp_path / "nginx.conf").write_text(text)
        command = [nginx, "-c", tmp_path / "nginx.conf", "-e", "stderr", "-g", "daemon off;"]
        stack.callback(stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).terminate)
        client = stack.enter_context(httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False))

        def is_up():
            with suppress(httpx.TransportError):
                return client.get("/healthz").is_success

        wait_until(is_up)
        yield client, replicas


def test_killing_a_replica_under_load_loses_nothing(cluster, client):
    proxy, replicas = cluster
    bodies = [{"target": formula("x^2*exp(-x)", 0), "n": 10 ** (1 + seed % 5), "seed": seed} for seed in range(20)]
    expected, route = [client.post("/v1/sample", json=body).content for body in bodies], "/v1/sample"
    with ThreadPoolExecutor(8) as pool:
        replies = pool.map(lambda body: proxy.post(route, json=body).content, bodies * 40)
        wait_until(lambda: metric(replicas[0].client, f'variate_requests_total{{route="{route}",status="200"}}') > 30)
        replicas[0].process.send_signal(signal.SIGKILL)
        assert [reply == wanted for reply, wanted in zip(replies, expected * 40, strict=True)] == [True] * 800

    # A stream far too long to buffer arrives from its start, and so is passed straight through.
    with proxy.stream("POST", f"{route}?format=csv", json={"target": normal(), "n": 10**10}) as stream:
        assert next(stream.iter_lines()) == "x"
    assert_problem(proxy.post(route, content=b" " * 40_000_000), 413, "body_too_large")
    replicas[1].process.kill()
    assert_problem(proxy.post(route, json=bodies[0]), 503, "overloaded")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_manifests_fit_their_schemas():
    manifests = list(yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text()))
    for manifest in manifests:
        kubernetes_validate.validate(manifest, "1.32", strict=True)
    assert "HorizontalPodAutoscaler" in [manifest["kind"] for manifest in manifests]
    assert manifests[0]["spec"]["template"]["spec"]["containers"][0]["image"] == f"variate:{__version__}"
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(manifests[0] | {"spek": {}}, "1.32", strict=True)


def test_dask_shards_are_the_draws_of_one_request(server, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    output = subprocess.check_output([sys.executable, ROOT / "examples/dask_shards.py", server.url], text=True)
    assert "The same as one request: True" in output
