"""Turn what a caller gave into numbers and arrays, or say what is wrong with it."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

TYPE_NAMES = ("BLS", "ALS")
# Whole numbers above this are mistakes, and their sums could overflow.
LARGEST_COUNT = 10**12


class ProblemError(ValueError):
    """The numbers given to the solver are impossible or contradict each other."""


def number(key: str, value: object, *, least: float = 0, most: float = math.inf) -> float:
    """A finite number within the limits, both included."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if math.isfinite(result) and least <= result <= most:
            return result
    span = f"of {least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"
    shown = repr(value) if isinstance(value, str) else value
    raise ProblemError(f"{key} is {shown}. Give a finite number {span}.")


def whole_number(key: str, value: Any, *, least: int = 0) -> int:
    if not number(key, value, least=least).is_integer():
        raise ProblemError(f"{key} is {value}. Give a whole number.")
    return int(value)


def one_of(key: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(f"{key} is {value!r}. Choose one of {', '.join(map(repr, choices))}.")


def amounts(key: str, values: object, *, allow_inf: bool = False, **axes: int | None) -> Floats:
    """A read-only copy with no NaN and nothing negative.

    ``axes`` gives each axis its name (zone, site or type) and its length, or None for any.
    """
    layout = " × ".join(f"{name}s" for name in axes)
    try:
        if np.ma.is_masked(values) or np.iscomplexobj(values):  # type: ignore[arg-type]
            raise TypeError("it has masked or complex values")
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ProblemError(f"{key} is not an array of numbers ({error}). Give {layout}.") from None
    if array.ndim != len(axes) or any(
        length not in (None, actual)
        for length, actual in zip(axes.values(), array.shape, strict=True)
    ):
        wanted = " × ".join("any" if length is None else str(length) for length in axes.values())
        raise ProblemError(f"{key} has shape {array.shape}. Give {layout}, here {wanted}.")
    if allow_inf:
        remedy = "Give 0 or more, or inf where there is no route."
        refuse(key, array, ~(array >= 0), tuple(axes), remedy)
    else:
        remedy = "Give a finite number of 0 or more."
        refuse(key, array, ~((array >= 0) & np.isfinite(array)), tuple(axes), remedy)
    array.flags.writeable = False
    return array


def counts(key: str, values: object, **axes: int) -> Ints:
    """A read-only copy that holds whole numbers of 0 or more."""
    array = amounts(key, values, allow_inf=False, **axes)
    refuse(key, array, array % 1 != 0, tuple(axes), "Give a whole number of vehicles.")
    refuse(key, array, array > LARGEST_COUNT, tuple(axes), f"Give at most {LARGEST_COUNT:,}.")
    whole = array.astype(np.int64)
    whole.flags.writeable = False
    return whole


def refuse(
    key: str,
    values: NDArray[Any],
    wrong: Bools,
    axes: Sequence[str],
    remedy: str,
    *,
    above: tuple[str, NDArray[Any]] | None = None,
) -> None:
    """Raise if anything is ``wrong``, naming the first place and the limit that it is ``above``."""
    if not wrong.any():
        return
    first = np.unravel_index(wrong.argmax(), wrong.shape)
    place = ", ".join(
        TYPE_NAMES[index] if axis == "type" else f"{axis} {index}"
        for axis, index in zip(axes, first, strict=True)
    )
    limit = f", above {above[0]} ({above[1][first]:g})" if above else ""
    others = np.count_nonzero(wrong) - 1
    more = f" (and {others:,} more like it)" if others else ""
    raise ProblemError(f"{key} is {values[first]:g} for {place}{limit}{more}. {remedy}")
