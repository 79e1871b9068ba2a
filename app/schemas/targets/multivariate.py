"""Targets of several variables that hold no other target."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field

from app.schemas.base import Context, Name, Parameter, Parameters, Schema, Support
from app.schemas.targets.size import Size, Sized
from sampling.errors import InvalidRequest, within
from sampling.formula.formula import Formula, LogFormula
from sampling.targets.combined.conditional import Recipe
from sampling.targets.combined.scoped import deferred
from sampling.targets.combined.simulated import as_variable
from sampling.targets.multivariate import dirichlet, elliptical, multivariate_formula
from sampling.targets.target import Target, numbered_columns

Matrix = Annotated[list[Parameters], Field(min_length=1, fail_fast=True)]
# How to write each kind as variables of their own.
_ONE_BY_ONE = {
    "joint": "List its variables here, one by one.",
    "multivariate_normal": "List a normal for each variable, and tie them with `correlation`.",
    "multivariate_t": "List a student_t for each variable, and tie them with `correlation` and `copula_df`.",
    "dirichlet": "List a gamma for each share, with its alpha as the shape, and divide each by their sum.",
    "multinomial": "List a binomial for each count, of the trials left, with p its weight over the weights left.",
    "without_replacement": "List a categorical for each pick, with a weight of 0 for any earlier pick: `first != 3`.",
}


def matrix(context: Context, rows: list[list[float | str]], field: str) -> list[list[float]]:
    numbers = [list(context.parameters(row, field, index)) for index, row in enumerate(rows)]
    for index, row in enumerate(numbers):
        if any(isinstance(entry, Formula) for entry in row):
            raise InvalidRequest(
                f"`{field}` is the same for every row, so it cannot read a variable or an input. Use a `joint`, in "
                "which each variable's parameters may read the ones before it.",
                *context.path,
                field,
                index,
            )
    return numbers


def _factor(context: Context, rows: list[list[float | str]], size: int, field: str) -> elliptical.Factor:
    numbers = matrix(context, rows, field)
    with within(*context.path):
        return elliptical.Factor(numbers, size, field)


class Multivariate(Sized):
    def build(self, context: Context) -> Recipe:
        if not context.is_single:
            return self.target(context)
        if self.tag() == "without_replacement" and self.row_size().columns == 1:
            return as_variable(self.target(context.at(is_single=False)))
        message = f"A target of one variable is needed here, not a {self.tag()}."
        raise InvalidRequest(f"{message} {_ONE_BY_ONE.get(self.tag(), '')}".strip(), *context.path, "type")

    def target(self, context: Context) -> Target:
        raise NotImplementedError

    def numbered(self, context: Context, build: Callable[..., Target], extra: int = 0, **parts: Any) -> Target:
        """A target with columns x1, x2, …, whose parts may read outer variables. It takes `extra` more uniforms."""
        size = self.row_size().columns
        return deferred(build, parts, context.path, numbered_columns(size), size + extra)


class MultivariateNormal(Multivariate):
    """Correlated normals, in columns x1, x2, …"""

    example = {"mean": [1, -1], "covariance": [[4, 1.2], [1.2, 1]]}
    type: Literal["multivariate_normal"]
    mean: Parameters
    """One for each variable."""
    covariance: Matrix
    """Symmetric and positive semi-definite. It may be singular."""

    def row_size(self) -> Size:
        return Size(len(self.mean), draws=len(self.mean))

    def target(self, context: Context) -> Target:
        mean = list(context.parameters(self.mean, "mean"))
        factor = _factor(context, self.covariance, len(mean), "covariance")
        return self.numbered(context, elliptical.multivariate_normal, mean=mean, factor=factor)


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

    def row_size(self) -> Size:
        return Size(len(self.loc), draws=len(self.loc) + 1)

    def target(self, context: Context) -> Target:
        loc, df = list(context.parameters(self.loc, "loc")), context.parameter(self.df, "df")
        factor = _factor(context, self.scale, len(loc), "scale")
        return self.numbered(context, elliptical.multivariate_t, extra=1, loc=loc, factor=factor, df=df)


class Dirichlet(Multivariate):
    """Shares that sum to 1, in columns x1, x2, …"""

    example = {"alpha": [1, 2, 3]}
    type: Literal["dirichlet"]
    alpha: Parameters = Field(min_length=2)
    """One for each share. None may be negative, and 0 makes its share 0."""

    def row_size(self) -> Size:
        return Size(len(self.alpha), draws=len(self.alpha))

    def target(self, context: Context) -> Target:
        return self.numbered(context, dirichlet.Dirichlet, alpha=list(context.parameters(self.alpha, "alpha")))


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

    def row_size(self) -> Size:
        return Size(len(self.variables), draws=len(self.variables), is_steady=False)

    def target(self, context: Context) -> Target:
        if context.columns:
            message = "A `multivariate_formula` cannot read inputs or outer variables. Write it as a `joint`."
            raise InvalidRequest(message, *context.path, "type")
        field = self.one_of(context, "pdf", "logpdf")
        names, supports = names_and_supports(context, self.variables)
        density = LogFormula.of(context.density(getattr(self, field), field, own=names), field == "logpdf")
        with within(*context.path):
            return multivariate_formula.MultivariateFormula(density, names, supports, (*context.path, field))
