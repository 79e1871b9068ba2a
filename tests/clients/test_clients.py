"""Clients in other languages, with their default options. The generated Python client is in test_openapi.py."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from app.examples import EXAMPLES
from tests.support import normal, program

HERE = Path(__file__).parent


def output_of(*command, folder=None):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_javas_default_client(server):
    body = json.dumps({"target": normal(), "n": 3, "seed": 1})
    program("javac")  # running a source file needs the compiler too
    output = output_of(program("java"), HERE / "Call.java", f"{server.url}/v1/sample", body)
    assert output.splitlines() == [server.client.post("/v1/sample", content=body).text] * 2


def examples_in_typescript():
    """Every example on /docs, as a call that must compile."""
    calls = [
        f"client.POST('/v1/{route}', {{ body: {json.dumps(body)} }});"
        for route, examples in EXAMPLES.items()
        for body in examples.values()
    ]
    return "export function examples() {\n" + "\n".join(calls) + "\n}\n"


def test_a_typescript_client_compiles_strictly_and_runs(server, tmp_path):
    node, folder = program("node"), shutil.copytree(HERE / "typescript", tmp_path / "client")
    output_of(program("npm"), "ci", "--ignore-scripts", "--no-audit", "--prefer-offline", folder=folder)
    (folder / "openapi.json").write_bytes(server.client.get("/openapi.json").content)
    source = folder / "calls.ts"
    source.write_text(source.read_text().replace("BASE_URL", server.url) + examples_in_typescript())
    tools = folder / "node_modules/.bin"
    output_of(tools / "openapi-typescript", "openapi.json", "--output", "variate.d.ts", folder=folder)
    output_of(tools / "tsc", "--strict", "--module", "nodenext", "--target", "es2022", "calls.ts", folder=folder)
    seen = json.loads(output_of(node, "calls.js", folder=folder))
    assert (len(seen.pop("samples")), len(seen.pop("means"))) == (3, 3)
    assert (seen.pop("half"), seen.pop("one")) == pytest.approx((0.5, 1), abs=0.05)
    assert seen == {
        "n": 3,
        "exact": True,
        "cdf": [0.5],
        "median": 3,
        "table": "x\n0\n0\n",
        "pointer": "/target/sd",
        "family": "uniform",
        "status": "ok",
    }


def test_the_lock_file_names_no_host():
    assert "://" not in (HERE / "typescript/package-lock.json").read_text()
