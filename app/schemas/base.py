"""The value types and base classes that all schemas share."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import PydanticCustomError, core_schema

from app.intake.bodies import require_within
from app.settings import Settings
from sampling.deadline import check_deadline
from sampling.errors import InvalidFormula, InvalidRequest, Path, quoted, within
from sampling.formula.formula import Formula
from sampling.formula.reading.tokens import is_name
from sampling.numerics.arrays import Array
from sampling.suggestions import nearest
from sampling.targets.combined.conditional import Recipe, depending
from sampling.targets.target import Column, Kind, Target


def _number_or_text(message: str) -> GetPydanticSchema:
    choices: list[Any] = [
        core_schema.float_schema(strict=True, allow_inf_nan=False),
        core_schema.str_schema(min_length=0),
    ]
    schema = core_schema.union_schema(choices, custom_error_type="value", custom_error_message=message)
    return GetPydanticSchema(lambda *_: schema)


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a whole number")
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _big_whole(value: Any) -> int | str:
    if isinstance(value, float) and value.is_integer() and value < 2**53:
        value = int(value)
    is_digits = isinstance(value, str) and value.isascii() and value.isdigit() and len(value) <= 40
    if not (is_digits or type(value) is int) or not 0 <= int(value) < 2**64:
        raise ValueError("it must be a whole number from 0 to 2^64 - 1, or a string of its digits")
    return int(value) if isinstance(value, int) else str(value)


def with_plain_type(value: Any) -> Any:
    """A `type` ignores letter case, and one that needs no other field may stand alone as a string."""
    if isinstance(value, str):
        return {"type": value.strip().lower()}
    if isinstance(value, dict) and isinstance(tag := value.get("type", ""), str):
        return value if tag == tag.strip().lower() else value | {"type": tag.strip().lower()}
    return value | {"type": type(value["type"]).__name__} if isinstance(value, dict) else value


Parameter = Annotated[float | str, _number_or_text("it must be a finite number, or a formula in a string")]
NumberOrLabel = Annotated[float | str, _number_or_text("it must be a finite number or a string")]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
BigWhole = Annotated[
    int | str,
    PlainValidator(_big_whole),
    WithJsonSchema({"anyOf": [{"type": "integer", "minimum": 0}, {"type": "string", "pattern": "^[0-9]{1,20}$"}]}),
]
Parameters = Annotated[list[Parameter], Field(min_length=1, fail_fast=True)]
Support = Annotated[
    list[Parameter | None],
    Field(
        min_length=2, max_length=2, description='`[low, high]`, both included. `null` or `"inf"` leaves an end open.'
    ),
]
Name = Annotated[str, Field(min_length=1, max_length=100)]


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        """Done first, since a misspelt field explains a missing one."""
        if isinstance(data, dict) and not data.keys() <= cls.__pydantic_fields__.keys():
            raise PydanticCustomError("unknown_field", "Unknown field", {"known": ", ".join(cls.__pydantic_fields__)})
        return data

    def one_of(self, context: "Context", *fields: str) -> str:
        """Which of these fields was given."""
        present = [field for field in fields if getattr(self, field) is not None]
        if len(present) != 1:
            raise InvalidRequest(f"Give exactly one of `{'`, `'.join(fields)}`.", *context.path)
        return present[0]


class Context(NamedTuple):
    """Where in the request a description stands, and which variables its formulas may read."""

    settings: Settings
    path: Path = ()
    columns: tuple[Column, ...] = ()
    is_single: bool = False  # only a target of one variable fits here

    def at(self, *path: str | int, **changes: Any) -> "Context":
        check_deadline()
        return self._replace(path=self.path + path, **changes)

    def formula(self, text: str, *path: str | int, own: Sequence[str] = ()) -> Formula:
        """`own` names variables that belong to the formula itself, such as a density's x."""
        check_deadline()
        with within(*self.path, *path):
            require_within(len(text), self.settings, "max_formula_length", "characters", (), "Shorten the formula.")
            names = dict.fromkeys([*own, *[column.name for column in self.columns]])
            formula = Formula.parse(text, names, self.settings.max_formula_nesting)
            for column in self.columns:
                if column.labels and column.name in formula.root.variables and column.name not in own:
                    raise InvalidFormula(
                        f"{quoted(column.name)} holds labels, which a formula cannot read. Use numbers."
                    )
        return formula

    def parameter(self, value: float | str, *path: str | int) -> Any:
        """A number, or a formula if it reads a variable."""
        if not isinstance(value, str):
            return np.float64(value)
        formula = self.formula(value, *path)
        with within(*self.path, *path):
            return formula if formula.root.variables else np.float64(formula.number())

    def parameters(self, values: Sequence[float | str], *path: str | int) -> Array | list[Any]:
        """An array, or a list if any of them reads a variable."""
        if str not in set(map(type, values)):
            return np.array(values, float)
        parts = [self.parameter(value, *path, index) for index, value in enumerate(values)]
        return parts if any(isinstance(part, Formula) for part in parts) else np.array(parts, float)

    def observed(self, values: Sequence[float | str | None], labels: Sequence[str], *path: str | int) -> Array:
        """Values of a variable as floats, with NaN for null. Strings are its labels if it has any, else formulas."""
        codes: dict[Any, float] = {label: code for code, label in enumerate(labels)} | {None: math.nan}
        for index, value in enumerate(values if labels or str in set(map(type, values)) else ()):
            if value in codes or (not labels and not isinstance(value, str)):
                continue
            if labels:
                message = f"{quoted(str(value))} is not one of the target's labels.{nearest(str(value), labels[:1000])}"
                raise InvalidRequest(message, *self.path, *path, index)
            codes[value] = self.at(columns=()).parameter(str(value), *path, index)
        return np.array([codes.get(value, value) for value in values] if len(codes) > 1 else values, float)

    def support(self, ends: Sequence[float | str | None], *path: str | int) -> dict[str, Any]:
        low, high = (
            np.float64(open_end) if end is None else self.parameter(end, *path, "support", index)
            for index, (end, open_end) in enumerate(zip(ends, (-math.inf, math.inf), strict=True))
        )
        return {"low": low, "high": high}

    def names(self, names: Sequence[str], field: str, taken: Sequence[str] = ()) -> list[str]:
        """Check the names of the variables listed in `field`."""
        for index, name in enumerate(names):
            path = (*self.path, field, name) if field == "inputs" else (*self.path, field, index, "name")
            if not is_name(name):
                raise InvalidRequest(
                    f"{quoted(name)} cannot be a name. Use letters, digits and _, a letter first.", *path
                )
            if name in taken or name in names[:index]:
                raise InvalidRequest(f"The name {quoted(name)} is already in use. Choose another.", *path)
        return list(names)

    def depending(
        self,
        build: Callable[..., Target],
        parts: Mapping[str, Any],
        kind: Kind | Callable[[], Column] = "real",
        is_vectorised: bool = True,
    ) -> Recipe:
        return depending(build, parts, self.path, kind if callable(kind) else lambda: Column("x", kind), is_vectorised)


class TargetSchema(Schema):
    """Each subclass is one `type` of target."""

    example: ClassVar[dict[str, Any]]
    is_multivariate: ClassVar[bool] = False

    @classmethod
    def tag(cls) -> str:
        return str(cls.__annotations__["type"].__args__[0])

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        if "type" in cls.__annotations__:
            cls.example = {"type": cls.tag()} | cls.example
            cls.model_config["json_schema_extra"] = {"examples": [cls.example]}

    def is_quick(self) -> bool:
        """Whether its set-up is sure to take well under a millisecond."""
        return False

    def build(self, context: Context) -> Recipe:
        raise NotImplementedError
