"""The one place that turns a user's file into text, and TOML into checked settings."""

import codecs
import difflib
import tomllib
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from radio.errors import InputError

MAX_BYTES = 16 * 2**20
UNDECODED = "\ufffd"
NOT_UTF8 = "is not UTF-8 text; save the file as UTF-8"
Model = TypeVar("Model", bound=BaseModel)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int = MAX_BYTES, lenient: bool = False) -> str:
    """Read UTF-8, UTF-16 or UTF-32 text, with any line ends, as text with plain newlines.

    A legacy code page cannot be told from its bytes. With `lenient` they become `UNDECODED`, so
    that the caller can refuse them in the text that it uses and pass over them in comments.
    """
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB")
    try:
        text = data.decode(_encoding(data), "replace" if lenient else "strict")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} {NOT_UTF8}") from None
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 gives itself away by the zero half of each ASCII character.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_toml(path: Path, model: type[Model], max_bytes: int = MAX_BYTES) -> Model:
    """Read a TOML file into `model`. Keys may be in any letter case."""
    try:
        tables = tomllib.loads(read_text(path, max_bytes))
        return validate(_lower_keys(tables), model, str(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered: dict[str, Any] = {}
    for key, item in value.items():
        if key.lower() in lowered:
            raise ValueError(f"the key {key!r} appears twice, in different letter case")
        lowered[key.lower()] = _lower_keys(item)
    return lowered


def validate(tables: Any, model: type[Model], source: str) -> Model:
    """Check `tables` against `model`, and report the first mistake in one message."""
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing; the misspelling is the cause.
        first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    where = first["loc"]
    if first["type"] == "extra_forbidden":
        known = _keys_at(model, where[:-1])
        close = difflib.get_close_matches(str(where[-1]), known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"known keys: {', '.join(known)}"
        cause = f"unknown key; {hint}"
    elif first["type"] == "missing":
        cause = "missing"
    elif first["type"] == "value_error":
        cause = str(first["ctx"]["error"])
    else:
        cause = f"{first['msg'].replace('Input should', 'must')}, not {first['input']!r:.60}"
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in where)
    raise InputError(": ".join(part for part in (source, key.lstrip("."), cause) if part))


def _keys_at(model: type[BaseModel], where: tuple[int | str, ...]) -> list[str]:
    for part in where:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_within(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, get_args(annotation))), None)
