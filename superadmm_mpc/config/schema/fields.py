"""The base of every section, and field types that accept values as people write them.

A file's scalars arrive as text, and the field's type decides what they mean: so `on` can be a
name, and `1e-3` a number. A validator's message continues a sentence that starts with the key.
"""

import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias, get_args

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from superadmm_mpc.arrays import Array
from superadmm_mpc.config import limits
from superadmm_mpc.config.by_name import Amended, ByName
from superadmm_mpc.config.parsing.literals import parse_number
from superadmm_mpc.config.parsing.matrices import not_finite, to_array
from superadmm_mpc.config.parsing.matrix_files import MatrixFiles, names_a_file
from superadmm_mpc.config.schema.named_values import is_by_name, to_by_name
from superadmm_mpc.config.wording import EntryError, listed, shaped, shown, suggestion


class Section(BaseModel):
    """A mapping with fixed keys. A key whose value is null counts as absent."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, arbitrary_types_allowed=True, protected_namespaces=()
    )

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        known = {field.alias or name for name, field in cls.model_fields.items()}
        return {key: value for key, value in data.items() if value is not None or key not in known}

    def __eq__(self, other: object) -> bool:
        """Pydantic's own comparison cannot compare arrays."""
        return type(other) is type(self) and all(
            np.array_equal(mine, theirs)
            if isinstance(mine, np.ndarray) or isinstance(theirs, np.ndarray)
            else mine == theirs
            for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
        )


def _number(value: object) -> float:
    number = parse_number(value)
    if not abs(number) <= limits.MAGNITUDE:
        raise ValueError(not_finite(number))
    return number


def _number_or_infinity(value: object) -> float:
    number = parse_number(value)
    if math.isnan(number):
        raise ValueError(not_finite(number, infinity_allowed=True))
    return number


def _count(value: object) -> int:
    number = _number(value)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, but is {shown(number)}")
    digits = str(value).strip()
    return int(digits) if digits.isdecimal() else int(number)  # a float would round a long seed


_FLAGS = dict.fromkeys(("true", "yes", "on", "y", "1"), True)
_FLAGS |= dict.fromkeys(("false", "no", "off", "n", "0"), False)


def parse_flag(value: object) -> bool:
    word = str(value).strip().lower() if isinstance(value, str | int | np.generic) else ""
    if word not in _FLAGS:
        raise ValueError(f"must be true or false, but is {shown(value)}")
    return _FLAGS[word]


_JOINERS = dict.fromkeys((0x200C, 0x200D))  # invisible, but part of Persian words and of emoji


def _name(value: object) -> str:
    if value is None or isinstance(value, bool):
        raise ValueError(f"must be a name, but is {shown(value)}: put it in quotes")
    if not isinstance(value, str | int | np.integer):
        raise ValueError(f"must be a name, but is {shown(value)}")
    name = unicodedata.normalize("NFC", str(value).strip())  # é has two spellings
    if not name or not name.translate(_JOINERS).isprintable():
        raise ValueError(f"must be a name of printable characters, but is {shown(value)}")
    return name


def as_list(value: object) -> list[Any]:
    """One item stands for a list of one."""
    if isinstance(value, np.ndarray):
        return list(np.atleast_1d(value).tolist())
    return list(value) if isinstance(value, list | tuple | range) else [value]


def choose(value: object, choices: Iterable[str]) -> str:
    """The choice that the value spells, in any case and with `-` for `_`."""
    known = {choice.lower().replace("-", "_"): choice for choice in choices}
    word = value.strip().lower().replace("-", "_") if isinstance(value, str) else ""
    if word not in known:
        hint = suggestion(word, known.values())
        raise ValueError(f"must be {listed(known.values())}, but is {shown(value)}{hint}")
    return known[word]


class _AnyCase:
    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.no_info_before_validator_function(
            lambda value: choose(value, get_args(source)), handler(source)
        )


def read_array(
    value: object, info: ValidationInfo, free: float | None = None, flatten: bool = True
) -> Array:
    """A read-only array from numbers, matrix text or a file's name."""
    if names_a_file(value):
        files = info.context if isinstance(info.context, MatrixFiles) else MatrixFiles(Path())
        content = files.read(str(value), info.field_name or "")
        try:
            array = to_array(content, free)
        except EntryError as error:
            raise EntryError([(at, f"in {value} {text}") for at, text in error.entries]) from None
        # Files do not keep a vector's direction: savetxt writes a column, and savemat a row.
        if flatten and 1 in array.shape:
            array = array.reshape(-1 if array.size > 1 else ())
    else:
        array = to_array(value, free)
    array.flags.writeable = False
    return array


def _vector(free: float | None, least_dimensions: int) -> Callable[[Any, ValidationInfo], Array]:
    def validate(value: object, info: ValidationInfo) -> Array:
        array = read_array(value, info, free)
        if array.ndim == 2 and 1 not in array.shape:
            raise ValueError(f"must be a flat list of numbers, but is {shaped(array.shape)}")
        return array.reshape(-1) if array.ndim or least_dimensions else array

    return validate


def _matrix(value: object, info: ValidationInfo) -> Array:
    return read_array(value, info)


def _rows(value: object, info: ValidationInfo) -> Array:
    return read_array(value, info, flatten=False)


def _array_schema(title: str, *words: str, nulls: bool = False) -> dict[str, Any]:
    """For editors. Text is allowed because it may be a number, a MATLAB matrix or a file."""
    entry = {"type": ["number", "string", "null"] if nulls else ["number", "string"]}
    rows = {"type": "array", "items": {"anyOf": [entry, {"type": "array", "items": entry}]}}
    choices = [{"enum": list(words)}] if words else []
    return {"title": title, "anyOf": [*choices, entry, rows]}


@dataclass(frozen=True)
class OrByName:
    """Marks a field that has one entry for each channel, and so may be a mapping by name."""

    read: Callable[[Any, ValidationInfo], Any]  # every other spelling
    title: str
    words: tuple[str, ...] = ()  # that the field takes in place of numbers
    free: float | None = None  # the value of no bound
    several_rows: bool = False

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        # Through PlainValidator, which passes on the key's name on pydantic before 2.12 too.
        schema: CoreSchema = handler.generate_schema(Annotated[Any, PlainValidator(self._validate)])
        return schema

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        listed = _array_schema(self.title, *self.words, nulls=self.free is not None)
        entry = {"type": ["number", "string", "null", *["array"] * self.several_rows]}
        mapping = {"type": "object", "additionalProperties": entry}
        rows = [{"type": "array", "items": mapping}] if self.several_rows else []
        return {**listed, "anyOf": [*listed["anyOf"], mapping, *rows]}

    def _validate(self, value: object, info: ValidationInfo) -> object:
        if isinstance(value, Amended):
            rest = self._validate(value.rest, info)
            if not isinstance(rest, np.ndarray | ByName):
                raise ValueError(f"is {rest}, which has no entries to change: set it whole")
            return replace(to_by_name(value.entries, self.free, self.several_rows), rest=rest)
        if is_by_name(value):
            return to_by_name(value, self.free, self.several_rows)
        return self.read(value, info)


# A choice is written `Annotated[Literal["timer", "state"], AnyCase]`.
AnyCase = _AnyCase()

Number = Annotated[float, BeforeValidator(_number)]  # finite
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Timeout = Annotated[float, Field(gt=0), BeforeValidator(_number_or_infinity)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_count)]
PositiveCount = Annotated[int, Field(ge=1), BeforeValidator(_count)]
Flag = Annotated[bool, BeforeValidator(parse_flag)]
Name = Annotated[str, BeforeValidator(_name)]
Names = Annotated[tuple[Name, ...], BeforeValidator(as_list)]

# Read-only float arrays. Their sizes are checked later, against the model.
Vector = Annotated[Array, PlainValidator(_vector(None, 1)), WithJsonSchema(_array_schema("list"))]
Matrix = Annotated[Array, PlainValidator(_matrix), WithJsonSchema(_array_schema("matrix"))]

# The same, or values by name. `sizes` and `weights` bring either to the model's size and order.
Listed: TypeAlias = Array | ByName
_LIST = "number or list"
PER_CHANNEL = OrByName(_vector(None, 0), _LIST)
LOWER = OrByName(_vector(-math.inf, 0), _LIST, free=-math.inf)
UPPER = OrByName(_vector(math.inf, 0), _LIST, free=math.inf)
PerChannel = Annotated[Listed, PER_CHANNEL]  # 0-D or 1-D
Lower = Annotated[Listed, LOWER]
Upper = Annotated[Listed, UPPER]
Weight = Annotated[Listed, OrByName(_matrix, "weight")]  # 0-D to 2-D
Rows = Annotated[Listed, OrByName(_rows, "list or rows", several_rows=True)]
ChannelRows = Annotated[Listed, OrByName(_matrix, "matrix", several_rows=True)]
