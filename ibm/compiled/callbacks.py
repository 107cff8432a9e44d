"""Calling a user's Python function from compiled code."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_SIGNATURE = ctypes.CFUNCTYPE(*[ctypes.c_double] * 4)


class Callback:
    """A function of three numbers at a C address. If it raises, compiled code gets NaN."""

    def __init__(self, function: Callable[[float, float, float], float]) -> None:
        self.errors: list[BaseException] = []
        errors = self.errors

        def guarded(first: float, second: float, third: float) -> float:
            try:
                return function(first, second, third)
            except BaseException as error:
                errors.append(error)
                return math.nan

        self._pointer = _SIGNATURE(guarded)
        self.address = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0

    def raise_any_error(self) -> None:
        if self.errors:
            raise self.errors[0]


def _call_back(_: Any, address: Any, first: Any, second: Any, third: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.float64(types.int64, types.float64, types.float64, types.float64), generate


call_back: Callable[[int, float, float, float], float] = intrinsic(_call_back)
