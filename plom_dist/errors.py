"""What plom-dist raises and warns of."""

import sys
import warnings
from pathlib import Path
from traceback import walk_stack

_PACKAGE = Path(__file__).parent


class PlomError(ValueError):
    """A fault that the user can mend. The message names the cause and the cure."""


class PlomWarning(UserWarning):
    """A reason to trust a result less, or something in the input that was left out."""


def warn(message: str) -> None:
    """Issue a PlomWarning, attributed to the first caller outside this package."""
    level = 2
    for frame, _ in walk_stack(sys._getframe(1)):
        if not Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
            break
        level += 1
    warnings.warn(message, PlomWarning, stacklevel=level)
