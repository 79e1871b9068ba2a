"""A job is admitted by its forecast, so that must grow with whatever the job grows with."""

import json

import pytest

from app.routes.estimate import Expectation
from app.routes.sample import Sample
from app.routes.work import Asked
from app.runtime.cache import Cache
from app.settings import Settings


def forecast(route, observations, **fields):
    target = {
        "type": "posterior",
        "variables": [{"name": "a", "target": {"type": "normal"}}],
        "observations": [{"name": "y", "target": {"type": "normal", "mean": "a"}, "values": [0.5] * observations}],
    }
    request = {"target": target, "n": 100, **fields} | ({"functions": ["a"]} if route is Expectation else {})
    return route.planned(json.dumps(request).encode(), Asked(), Settings(), Cache(0)).cost


@pytest.mark.parametrize("route", [Sample, Expectation])
def test_a_posterior_is_forecast_by_its_data_and_its_particles(route):
    small = forecast(route, 10)
    for larger in forecast(route, 200_000), forecast(route, 10, method={"type": "smc", "particles": 500_000}):
        assert larger.seconds > small.seconds + 0.5
        assert larger.memory > small.memory + 20e6
