"""Targets that hold other targets, and the union of all the kinds."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field
from typing_extensions import TypeAliasType

from app.schemas.base import Context, Name, Parameter, Schema, Support, TargetSchema, with_plain_type
from app.schemas.targets.families import NamedFamily
from app.schemas.targets.multivariate import (
    Dirichlet,
    Matrix,
    Multivariate,
    MultivariateFormula,
    MultivariateNormal,
    MultivariateT,
    matrix,
)
from app.schemas.targets.written import Described
from sampling.errors import InvalidDensity, within
from sampling.targets.combined.conditional import Conditional, Recipe
from sampling.targets.combined.mixture import mixture, shared_columns
from sampling.targets.combined.truncated import truncated
from sampling.targets.multivariate import joint
from sampling.targets.target import Column, Target
from sampling.targets.univariate import Univariate


def single(schema: TargetSchema, context: Context, *path: str | int, **changes: Any) -> Univariate | Conditional:
    """Build a target that must have one variable."""
    recipe = schema.build(context.at(*path, is_single=True, **changes))
    assert isinstance(recipe, Univariate | Conditional)  # any other kind refuses such a context
    return recipe


def fixed(schema: TargetSchema, context: Context, *path: str | int) -> Target:
    """Build a target that has no other variables to read."""
    target = schema.build(context.at(*path))
    assert isinstance(target, Target)
    return target


class Component(Schema):
    weight: Parameter = 1
    """Weights are rescaled to sum to 1."""
    target: "AnyTarget"


class Mixture(TargetSchema):
    """One of several targets, picked at random by weight. They may be of any kind, discrete with continuous too."""

    example = {
        "components": [
            {"weight": 3, "target": {"type": "constant", "value": 0}},
            {"weight": 7, "target": {"type": "exponential", "scale": 2}},
        ]
    }
    type: Literal["mixture"]
    components: list[Component] = Field(min_length=1, fail_fast=True)
    """Each with its weight."""

    def build(self, context: Context) -> Recipe:
        numbered = list(enumerate(self.components))
        weights = [context.parameter(item.weight, "components", index, "weight") for index, item in numbered]
        parts = [item.target.build(context.at("components", index, "target")) for index, item in numbered]

        def column() -> Column:
            return shared_columns([part.columns for part in parts])[0]

        return context.depending(mixture, {"weights": weights, "components": parts}, column)


class Truncated(TargetSchema):
    """A target of one numeric variable, given that it lies in an interval. That may be far in a tail."""

    example = {"target": {"type": "normal"}, "support": [0, None]}
    type: Literal["truncated"]
    target: "AnyTarget"
    support: Support

    def build(self, context: Context) -> Recipe:
        try:
            inner = single(self.target, context, "target")
        except InvalidDensity as error:
            advice = "That is before truncation: the inner target must be a distribution on its own `support`."
            raise InvalidDensity(f"{error.message} {advice}", *error.path) from None
        return context.depending(truncated, {"target": inner} | context.support(self.support), lambda: inner.columns[0])


class JointVariable(Schema):
    name: Name
    """The column's name, by which later variables' formulas read it."""
    target: "AnyTarget"


class Joint(Multivariate):
    """Named variables, drawn in order. A parameter may be a formula of the variables before it."""

    example = {
        "variables": [
            {"name": "rate", "target": {"type": "gamma", "shape": 3, "scale": 2}},
            {"name": "claims", "target": {"type": "poisson", "rate": "rate"}},
        ]
    }
    type: Literal["joint"]
    variables: list[JointVariable] = Field(min_length=1, fail_fast=True)
    """Each has a target of one variable."""
    correlation: Matrix | None = None
    """The matrix of a Gaussian copula, with a row for each variable. Rows for trailing `constant`s may be left off."""

    def target(self, context: Context) -> Target:
        names = context.names([variable.name for variable in self.variables], "variables")
        columns: list[Column] = []
        recipes = []
        for index, (name, variable) in enumerate(zip(names, self.variables, strict=True)):
            recipes.append(single(variable.target, context, "variables", index, "target", columns=tuple(columns)))
            columns.append(recipes[-1].columns[0]._replace(name=name))
        correlation = matrix(context, self.correlation, "correlation") if self.correlation else None
        if correlation and all(variable.target.type == "constant" for variable in self.variables[len(correlation) :]):
            missing = range(len(correlation), len(names))
            correlation = [row + [0.0] * len(missing) for row in correlation]
            correlation += [[float(row == column) for column in range(len(names))] for row in missing]
        with within(*context.path):
            return joint.Joint(names, recipes, correlation)


_Kinds = (
    NamedFamily
    | Described
    | Mixture
    | Truncated
    | MultivariateNormal
    | MultivariateT
    | Dirichlet
    | Joint
    | MultivariateFormula
)
AnyTarget = TypeAliasType("AnyTarget", Annotated[_Kinds, Field(discriminator="type"), BeforeValidator(with_plain_type)])
KINDS: tuple[type[TargetSchema], ...] = get_args(_Kinds)

for _schema in (Component, Mixture, Truncated, JointVariable, Joint):
    _schema.model_rebuild()
