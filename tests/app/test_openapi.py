"""The OpenAPI document, as the tools that read it see it."""

import importlib
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from app.examples import EXAMPLES
from benchmarks.harness import serving
from tests.support import program

TOOLS = Path(sys.executable).parent
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def run_tool(name, *arguments, folder):
    environment = os.environ | {"PATH": f"{TOOLS}:{os.environ['PATH']}", "NO_PROXY": "127.0.0.1"}
    result = subprocess.run([TOOLS / name, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_schemathesis_finds_no_failure_and_no_mismatch(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = ["--checks", checks, "--phases", "examples,fuzzing", "--max-examples", "30", "--seed", "1"]
    with serving(max_seconds=2, max_stream_values=10**6, max_json_values=10**6) as server:
        output = run_tool("schemathesis", "run", f"{server.url}/openapi.json", *options, folder=tmp_path)
    assert "Tested: 9" in output


def test_a_generated_client_calls_every_json_route(server, tmp_path, monkeypatch):
    (tmp_path / "openapi.json").write_bytes(server.client.get("/openapi.json").content)
    options = ["--path", "openapi.json", "--meta", "none", "--output-path", "generated"]
    output = run_tool("openapi-python-client", "generate", *options, folder=tmp_path)
    # The generator cannot send CSV, and leaves out that one body. It may skip nothing else.
    assert re.findall(r"(?:WARNING|ERROR).*\s+(.*)", output) == ["Unsupported content type text/csv"]
    monkeypatch.syspath_prepend(tmp_path)
    models = importlib.import_module("generated.models")
    with importlib.import_module("generated").Client(server.url, httpx_args={"trust_env": False}) as client:

        def call(name, **arguments):
            return importlib.import_module(f"generated.api.{name}").sync(client=client, **arguments)

        for route, examples in EXAMPLES.items():
            request = getattr(models, f"{route.title()}Request")
            reply = getattr(models, f"{route.title()}Reply", models.EstimateReply)
            for body in examples.values():
                assert (
                    type(call(f"compute.{route.replace('filter', 'filter_')}", body=request.from_dict(body))) is reply
                )
        drawn = call("compute.sample", body=models.SampleRequest(target=models.Poisson("poisson", rate=0), n=3))
        assert (drawn.samples, drawn.summary.mean, drawn.diagnostics.exact) == ([0, 0, 0], 0, True)
        refused = call("compute.sample", body=models.SampleRequest(target=models.Normal("normal", sd=-1), n=3))
        assert (type(refused), refused.pointer) == (models.Problem, "/target/sd")
        assert type(call("reference.families").families[0]) is models.FamilyEntry
        assert call("operations.health").status == "ok"


@pytest.fixture
def page(server):
    """A browser that can reach nothing but the service."""
    elsewhere = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=OFFLINE)
        page = browser.new_page()
        page.route(lambda url: not url.startswith(server.url), lambda route: elsewhere.append(route.request.url))
        yield page
        browser.close()
    assert not elsewhere


def test_the_docs_page_names_the_kinds_of_target(server, page):
    page.goto(server.url)
    operation = page.locator("#operations-Compute-sample")
    operation.locator(".opblock-summary-control").click()
    operation.get_by_role("tab", name="Schema").first.click()
    body = operation.locator(".opblock-section-request-body")
    expect(body).to_contain_text("uniform | normal | lognormal", timeout=60_000)
    expect(body).not_to_contain_text("object | object")


def test_the_docs_page_runs_an_example_and_shows_a_plot(server, page):
    page.goto(server.url)
    operation = page.locator("#operations-Compute-sample")
    operation.locator(".opblock-summary-control").click()
    operation.get_by_role("button", name="Execute").click()
    reply = operation.locator(".live-responses-table")
    first = server.client.post("/v1/sample", json=next(iter(EXAMPLES["sample"].values()))).json()["samples"][0]
    expect(reply).to_contain_text(repr(first), timeout=60_000)
    operation.locator("tr[data-param-name=format] select").select_option("png")
    operation.get_by_role("button", name="Execute").click()
    expect(reply.locator("img")).to_have_js_property("naturalWidth", 880, timeout=60_000)


def test_no_two_schemas_share_a_name(client):
    """Generators make a class of each, named by its title."""
    schemas = client.get("/openapi.json").json()["components"]["schemas"]
    titles = Counter(schema.get("title", name) for name, schema in schemas.items())
    assert [title for title, count in titles.items() if count > 1] == []
