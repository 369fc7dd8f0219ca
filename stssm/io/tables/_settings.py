"""Model files: reading TOML, and checking keys and values with messages that name the key."""

import difflib
import inspect
import math
import tomllib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from stssm._base.errors import InputError, StssmWarning
from stssm.io.tables._bytes import decode, read_bytes

Built = TypeVar("Built")
_MAX_SETTINGS_BYTES = 5_000_000


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    file = Path(path)
    text, _ = decode(read_bytes(file, _MAX_SETTINGS_BYTES), file.name)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{file.name} nests its brackets too deeply to be a model file.") from None
    except ValueError as error:
        raise InputError(
            f"{file.name} is not valid TOML: {error}. {_toml_remedy(text, str(error))}"
        ) from None


def _toml_remedy(text: str, problem: str) -> str:
    if "\\" in text and ("escape" in problem.lower() or "hex" in problem):
        return "Write paths with forward slashes, or inside single quotes."
    if any(mark in text for mark in "\u201c\u201d\u2018\u2019\u00a0"):
        return "It holds curly quotes or no-break spaces from a word processor: type plain ones."
    return "Text needs quotes, numbers a decimal point, and true and false are in lower case."


def nearest(word: object, valid: Iterable[str]) -> str | None:
    """The valid word that `word` was most likely meant to be."""
    by_folded = {option.casefold(): option for option in valid}
    folded = str(word).strip().casefold()
    close = difflib.get_close_matches(folded, list(by_folded), n=1, cutoff=0.6)
    close = close or [option for option in by_folded if len(folded) > 2 and folded in option]
    return by_folded[close[0]] if close else None


def listing(items: Iterable[object], *, limit: int = 8, last: str = "and") -> str:
    """'a, b and c', cut short after `limit` items."""
    words = [shorten(str(item)) for item in items]
    if len(words) > limit:
        return f"{', '.join(words[:limit])} and {len(words) - limit:,} more"
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def shorten(text: str, length: int = 60) -> str:
    """A user's text made fit for a one-paragraph message."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text[: length + 1])
    return printable if len(printable) <= length else f"{printable[:length]}..."


def caution(message: str, notes: list[str]) -> None:
    """Warn of input that is probably wrong, and keep the warning as a note for the report."""
    if message not in notes:
        notes.append(message)
        warnings.warn(message, StssmWarning, stacklevel=2)


def check_keys(settings: object, valid: Iterable[str], where: str) -> None:
    if not isinstance(settings, Mapping):
        raise InputError(f"{where} is {shorten(repr(settings))}. It must be a table of keys and values.")
    known = list(valid)
    for key in settings:
        if key not in known:
            guess = nearest(key, known)
            remedy = f"Did you mean {guess!r}?" if guess else f"The keys are {listing(known, limit=40)}."
            raise InputError(f"{where} has the unknown key {shorten(repr(key))}. {remedy}")


def build(make: Callable[..., Built], settings: Any, where: str) -> Built:
    """Call `make` with a section of a model file, whose keys are its keyword arguments."""
    parameters = inspect.signature(make).parameters
    check_keys(settings, parameters, where)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in settings:
            raise InputError(f"{where} lacks the key {name!r}. Add it: it has no default.")
    return make(**settings)


def _refuse(key: str, value: object, wanted: str) -> InputError:
    return InputError(f"{key} is {shorten(repr(value))}. It must be {wanted}.")


def choice(value: object, key: str, valid: Sequence[str]) -> str:
    if isinstance(value, str) and value.strip().casefold() in valid:
        return value.strip().casefold()
    guess = nearest(value, valid)
    options = listing(map(repr, valid), limit=20, last="or")
    raise InputError(f"{_refuse(key, value, options)}{f' Did you mean {guess!r}?' if guess else ''}")


def flag(value: object, key: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _refuse(key, value, "true or false")
    return bool(value)


def _describe_range(minimum: float, maximum: float, positive: bool) -> str:
    if maximum < math.inf:
        return f" from {minimum:,g} to {maximum:,g}" if not positive else f" above 0, up to {maximum:,g}"
    return " above 0" if positive else f" of {minimum:g} or more" if minimum > -math.inf else ""


def number(
    value: object, key: str, *, minimum: float = -math.inf, maximum: float = math.inf, positive: bool = False
) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and abs(value) < 1e300:  # type: ignore[operator]
        result = float(value)
        if minimum <= result <= maximum and (result > 0 or not positive):
            return result
    raise _refuse(key, value, f"a number{_describe_range(minimum, maximum, positive)}")


def whole_number(value: Any, key: str, *, minimum: float = -math.inf, maximum: float = math.inf) -> int:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and minimum <= value <= maximum and abs(value) < 1e15 and value == int(value)):
        raise _refuse(key, value, f"a whole number{_describe_range(minimum, maximum, False)}")
    return int(value)


def number_array(
    value: object,
    key: str,
    *,
    length: int | None = None,
    minimum: float = -math.inf,
    maximum: float = math.inf,
    positive: bool = False,
) -> np.ndarray:
    """Finite numbers of any shape; with `length`, a list that long or one number to repeat."""
    try:
        array = np.array(value)
    except ValueError:
        raise _refuse(key, value, "numbers, in rows of equal length") from None
    if array.dtype.kind not in "iuf":
        raise _refuse(key, value, "numbers")
    array = array.astype(float)
    valid = np.isfinite(array) & (array >= minimum) & (array <= maximum) & ((array > 0) | (not positive))
    if not valid.all():
        wanted = _describe_range(minimum, maximum, positive)
        raise InputError(f"{key} holds {array[~valid].flat[0]:g}. Each value must be a number{wanted}.")
    if length is None:
        return array
    if array.shape not in ((), (length,)):
        raise InputError(f"{key} has {array.size} values. Give one number, or a list of {length}.")
    return np.broadcast_to(array, (length,)).copy()


def name_list(value: Any, key: str) -> tuple[str, ...]:
    """One name, or a list of distinct ones."""
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise _refuse(key, value, "a list of names")
    if len(set(names)) < len(names):
        raise _refuse(key, value, "a list in which no name is repeated")
    return tuple(names)
