"""What plom-dist raises and warns of.

A message writes an option as Python does, between backticks: `drop=1`, or `pca_tol`. The command
turns that into its flag, through `as_flags`.
"""

import logging
import re
import sys
import warnings
from pathlib import Path
from traceback import walk_stack

log = logging.getLogger("plom_dist")  # for notes, such as a seed that was drawn
_PACKAGE = Path(__file__).parent
# The first choice passes over the user's own text, which messages always quote.
_KEYWORD = re.compile(r"""(?<![\w=])(['"]).*?(?<!\\)\1|`([a-z][a-z0-9_]*)(?:=([^`]+))?`""")


class PlomError(ValueError):
    """A fault that the user can mend. The message names the cause and the cure.

    Examples
    --------
    >>> plom.fit([[1.0], [2.0]])
    Traceback (most recent call last):
    plom_dist.errors.PlomError: PLoM needs at least 4 samples (rows), and the data have 2.
    """


class PlomWarning(UserWarning):
    """A reason to trust a result less, or something in the input that was left out.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=plom.PlomWarning):
    ...     model = plom.fit(data)  # any warning would now stop the program
    """


def as_flags(message: str, *, beside: bool = False) -> str:
    """Spell the options in a message as the command's flags.

    Parameters
    ----------
    message : str
        The text of an error, a warning or a summary.
    beside : bool
        Keep each keyword too, for a reader who may use either.

    Returns
    -------
    str

    Examples
    --------
    >>> plom.as_flags("Leave it out with `drop=1`, or give `drop_incomplete=True`.")
    'Leave it out with --drop 1, or give --drop-incomplete.'
    """

    def flag(found: re.Match[str]) -> str:
        if found[1]:
            return found[0]
        name, value = found[2].replace("_", "-"), found[3]
        text = f"--no-{name}" if value == "False" else f"--{name}"
        text += "" if value in (None, "True", "False") else " " + value.strip("'")
        return f"{text} (in Python, {found[0][1:-1]})" if beside else text

    return _KEYWORD.sub(flag, message)


def warned(messages: list[str]) -> list[str]:
    """Issue each as a PlomWarning, once, and give them back for a result to keep."""
    for message in (distinct := list(dict.fromkeys(messages))):
        warn(message)
    return distinct


def warn(message: str) -> None:
    """Issue a PlomWarning, attributed to the first caller outside this package."""
    level = 2
    for frame, _ in walk_stack(sys._getframe(1)):
        if not Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
            break
        level += 1
    warnings.warn(message, PlomWarning, stacklevel=level)
