"""What an answer puts on a page."""

from collections.abc import Sequence
from typing import NamedTuple

from plom_dist.report.canvas import Panel
from plom_dist.report.tables import PageTable


class Section(NamedTuple):
    title: str
    answers: Sequence[tuple[str, str]]  # each in a few words, with a line on how sure it is
    panels: Sequence[Panel] = ()
    tables: Sequence[PageTable] = ()
    sentences: Sequence[str] = ()  # on how to read it
    text: str = ""  # the summary as it is printed, for a kind that has nothing else
