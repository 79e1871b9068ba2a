"""Targets of several variables that hold no other target."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Context, Name, Parameter, Parameters, Schema, Support, TargetSchema
from sampling.errors import InvalidRequest, within
from sampling.formula.formula import LogFormula
from sampling.targets.multivariate import dirichlet, elliptical, multivariate_formula
from sampling.targets.target import Target

Matrix = Annotated[list[Parameters], Field(min_length=1, fail_fast=True)]


def matrix(context: Context, rows: list[list[float | str]], field: str) -> list[list[float]]:
    return [list(context.parameters(row, field, index)) for index, row in enumerate(rows)]


class Multivariate(TargetSchema):
    is_multivariate = True

    def build(self, context: Context) -> Target:
        if context.is_single:
            raise InvalidRequest(f"A target of one variable is needed here, not a {self.tag()}.", *context.path, "type")
        return self.target(context)

    def target(self, context: Context) -> Target:
        raise NotImplementedError


class MultivariateNormal(Multivariate):
    """Correlated normals, in columns x1, x2, …"""

    example = {"mean": [1, -1], "covariance": [[4, 1.2], [1.2, 1]]}
    type: Literal["multivariate_normal"]
    mean: Parameters
    """One for each variable."""
    covariance: Matrix
    """Symmetric and positive semi-definite. It may be singular."""

    def target(self, context: Context) -> Target:
        mean, covariance = list(context.parameters(self.mean, "mean")), matrix(context, self.covariance, "covariance")
        with within(*context.path):
            return elliptical.multivariate_normal(mean, covariance)


class MultivariateT(Multivariate):
    """Correlated t variables, whose extremes come together, in columns x1, x2, …"""

    example = {"loc": [0, 0], "scale": [[1, 0.5], [0.5, 1]], "df": 4}
    type: Literal["multivariate_t"]
    loc: Parameters
    """The centre."""
    scale: Matrix
    """The shape matrix. The covariance is this times df/(df - 2)."""
    df: Parameter
    """Degrees of freedom."""

    def target(self, context: Context) -> Target:
        loc, scale = list(context.parameters(self.loc, "loc")), matrix(context, self.scale, "scale")
        df = context.parameter(self.df, "df")
        with within(*context.path):
            return elliptical.multivariate_t(loc, scale, df)


class Dirichlet(Multivariate):
    """Shares that sum to 1, in columns x1, x2, …"""

    example = {"alpha": [1, 2, 3]}
    type: Literal["dirichlet"]
    alpha: Parameters = Field(min_length=2)
    """Positive; one for each share."""

    def target(self, context: Context) -> Target:
        alpha = list(context.parameters(self.alpha, "alpha"))
        with within(*context.path):
            return dirichlet.Dirichlet(alpha)


class Variable(Schema):
    name: Name
    """What formulas call it."""
    support: Support = [None, None]


Variables = Annotated[list[Variable], Field(min_length=1, fail_fast=True)]


def names_and_supports(context: Context, variables: list[Variable]) -> tuple[list[str], list[tuple[float, float]]]:
    supports = [context.support(variable.support, "variables", index) for index, variable in enumerate(variables)]
    names = context.names([variable.name for variable in variables], "variables")
    return names, [(ends["low"], ends["high"]) for ends in supports]


class MultivariateFormula(Multivariate):
    """A density in several variables, which need not be normalised. Give `pdf` or `logpdf`."""

    example = {
        "pdf": "x^2 + y^2 < 1",
        "variables": [{"name": "x", "support": [-1, 1]}, {"name": "y", "support": [-1, 1]}],
    }
    type: Literal["multivariate_formula"]
    pdf: str | None = None
    """The density."""
    logpdf: str | None = None
    """Its log."""
    variables: Variables
    """The columns, in order."""

    def target(self, context: Context) -> Target:
        field = self.one_of(context, "pdf", "logpdf")
        names, supports = names_and_supports(context, self.variables)
        density = LogFormula.of(context.formula(getattr(self, field), field, own=names), field == "logpdf")
        with within(*context.path):
            return multivariate_formula.MultivariateFormula(density, names, supports, (*context.path, field))
