"""What a schema needs to hold other targets, and the three ways to build one: `fixed`, `single` and `fed`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, ForwardRef

from pydantic import BeforeValidator

from app.schemas.base import Context, TargetSchema
from sampling.targets.combined.conditional import Conditional, Recipe
from sampling.targets.combined.scoped import Lone
from sampling.targets.combined.varying_mixture import composition_of
from sampling.targets.combined.whole import is_rounded
from sampling.targets.target import Column, Target
from sampling.targets.univariate import Univariate
from sampling.targets.written.naming import named

# A target of any kind. The union of the kinds holds the schemas that use this, so it is filled in by `combined`.
if TYPE_CHECKING:
    Nested = TargetSchema
else:
    Nested = ForwardRef("AnyTarget")


def _is_no_bare_value(value: Any) -> Any:
    """A string may be a `type`, as in "normal", unless it holds more than a name can."""
    is_formula = isinstance(value, str) and not value.strip().isidentifier()
    if is_formula or type(value) in (int, float):
        raise ValueError('it must be a target. Write a number or a formula as {"type": "constant", "value": …}')
    return value


# A field in which callers are apt to write a bare number or formula.
OftenConstant = Annotated[Nested, BeforeValidator(_is_no_bare_value)]


def recipe_of(schema: TargetSchema, context: Context) -> Recipe:
    """`schema.build`, with a rounded formula marked as giving integers."""
    recipe = schema.build(context)
    if isinstance(recipe, Conditional) and recipe.definition:
        integers = {column.name for column in context.columns if column.kind == "integer"}
        if is_rounded(recipe.definition, integers):
            recipe.columns = (recipe.columns[0]._replace(kind="integer"),)
    return recipe


def fixed(schema: TargetSchema, context: Context, *path: str | int) -> Target:
    """Build a target that has no other variables to read."""
    target = schema.build(context.at(*path))
    assert isinstance(target, Target)
    return named(target, schema.column_name())


def single(schema: TargetSchema, context: Context, *path: str | int, **changes: Any) -> Univariate | Conditional:
    """Build a target that must have one variable."""
    recipe = recipe_of(schema, context.at(*path, is_single=True, **changes))
    assert isinstance(recipe, Univariate | Conditional)  # any other kind refuses such a context
    return recipe


def fed(
    schema: TargetSchema, context: Context, *path: str | int, columns: Sequence[Column], composes: bool = True
) -> Target:
    """Build a target of any kind that may read these columns. `scoped.bound` gives it their values.

    A mixture that reads them picks a component first if it `composes`, and is otherwise inverted as a whole.
    """
    recipe = recipe_of(schema, context.at(*path, columns=tuple(columns)))
    if composes and (composition := composition_of(recipe)):
        return named(composition, schema.column_name())
    return named(Lone(recipe) if isinstance(recipe, Conditional) else recipe, schema.column_name())
