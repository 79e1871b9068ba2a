"""The HTTP peer: the routes that someone would write with FastAPI and SciPy alone."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from scipy import stats

app = FastAPI()


class Gamma(BaseModel):
    type: str
    shape: float
    scale: float


class Body(BaseModel):
    target: Gamma
    n: int


# No reply types are declared: one would make FastAPI validate every draw.
@app.post("/empty", response_model=None)
async def empty(body: Body) -> Any:
    return {}


@app.post("/v1/sample", response_model=None)
async def sample(body: Body) -> Any:
    return {"samples": stats.gamma.rvs(body.target.shape, scale=body.target.scale, size=body.n).tolist()}
