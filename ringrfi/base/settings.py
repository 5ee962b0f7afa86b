"""The base of all validated settings, and the wording of their errors."""

import difflib
import reprlib
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from ringrfi.errors import SettingsError

_SLIP = 0.75  # how alike a misspelt key is to the right one, at least


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("should not be 0")
    return value


NonZeroFloat = Annotated[float, AfterValidator(_not_zero)]


class Settings(BaseModel):
    """Frozen settings that refuse unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_section_is_defaults(cls, values: Any) -> Any:
        return {} if values is None else values

    @classmethod
    def parse(cls, values: Any) -> Self:
        """Validate a mapping, or raise a SettingsError that names the first bad key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            # A misspelt key also shows as a missing one; the spelling is the useful half.
            first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
            raise SettingsError(_explain(cls, first)) from None

    def changed(self, **changes: Any) -> Self:
        """A validated copy with some values replaced."""
        return self.parse({**dict(self), **changes})


def nearest(word: str, choices: list[str]) -> str:
    """The choice most like a misspelt word."""
    return difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0)[0]


def _explain(model: type[BaseModel], error: ErrorDetails) -> str:
    path = error["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    got = "nothing" if error["input"] is None else reprlib.repr(error["input"])
    if error["type"] == "extra_forbidden":
        return f"{key}: unknown key; {_advice(model, tuple(map(str, path)))}"
    if error["type"] == "missing":
        return f"{key}: missing"
    if error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
    elif error["type"] == "model_type":
        reason = f"should be a section of 'key: value' lines, got {got}"
    elif error["type"] == "tuple_type":
        reason = f"should be a list in [brackets], got {got}"
    else:
        reason = f"{error['msg'].removeprefix('Input ')}, got {got}"
    if error["type"] == "literal_error":
        annotation = _section(model, path[:-1]).model_fields[str(path[-1])].annotation
        choices = [str(choice) for choice in _literal_choices(annotation)]
        reason += f"; the nearest valid value is '{nearest(str(error['input']), choices)}'"
    return f"{key}: {reason}" if key else reason


def _advice(model: type[BaseModel], path: tuple[str, ...]) -> str:
    """Where a key belongs, or else the nearest one that is valid where it stands."""
    here, word = path[:-1], path[-1].lower()
    valid, keys = list(_section(model, here).model_fields), list(_all_keys(model))
    names = [key[-1] for key in keys]
    if word not in names:
        for choices in (valid, names):
            word = next(iter(difflib.get_close_matches(word, choices, 1, _SLIP)), word)
    homes = [key[:-1] for key in keys if key[-1] == word]
    if not homes or here in homes:
        return f"the nearest valid one is '{nearest(word, valid)}'"
    homes = [home for home in homes if home[:1] == here[:1]] or homes
    places = (f"under '{'.'.join(home)}'" if home else "at the top level" for home in homes)
    return f"'{word}' belongs {' or '.join(places)}"


def _all_keys(model: type[BaseModel]) -> Iterator[tuple[str, ...]]:
    for name, field in model.model_fields.items():
        yield (name,)
        for section in _models_in(field):
            yield from ((name, *key) for key in _all_keys(section))


def _literal_choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for member in get_args(annotation) for choice in _literal_choices(member)]


def _section(model: type[BaseModel], path: tuple[int | str, ...]) -> type[BaseModel]:
    for key in path:
        model = _models_in(model.model_fields[str(key)])[0]
    return model


def _models_in(field: FieldInfo) -> list[type[BaseModel]]:
    members = (field.annotation, *get_args(field.annotation))
    return [each for each in members if isinstance(each, type) and issubclass(each, BaseModel)]
