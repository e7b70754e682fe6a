"""What came of one call, a value or a failure, in a form that can leave any worker."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import cloudpickle

from plom_dist.errors import PlomError


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    failure: Exception | None = None

    @classmethod
    def of(cls, function: Callable[..., Any], *arguments: Any) -> Self:
        try:
            return cls(function(*arguments))
        except Exception as error:
            return cls(failure=error)
        except BaseException as error:  # raised again as it is, it would end the master in silence
            return cls(failure=PlomError(f"A task tried to end the program, with {error!r}."))

    def result(self) -> Any:
        if self.failure is not None:
            raise self.failure
        return self.value

    def __reduce__(self) -> tuple[Any, ...]:
        if (error := self.failure) is None:
            return Outcome, (self.value,)
        whole, kind = (Outcome.of(cloudpickle.dumps, x).value for x in (error, type(error)))
        return _failed, (whole, kind, str(error), "".join(traceback.format_exception(error)))


def _failed(whole: bytes | None, kind: bytes | None, message: str, trace: str) -> Outcome:
    """An exception may hold a lock, or take other arguments than it keeps: save what can be."""
    error = Outcome.of(cloudpickle.loads, whole).value
    if error is None or Outcome.of(str, error).value != message:
        try:
            error_type = cloudpickle.loads(kind)
            error = error_type.__new__(error_type)
            error.args = (message,)
            str(error)  # its text may need what is lost
        except Exception:
            error = RuntimeError(message)
    error.__cause__ = RuntimeError(f"On a worker:\n{trace}")
    return Outcome(failure=error)
