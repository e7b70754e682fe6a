"""A campaign as a section of a page: its answer, and how that settled."""

from plom_dist.answers.sections import page_table
from plom_dist.campaigns import panels
from plom_dist.campaigns.result import Campaign, history_rows, last_line
from plom_dist.report.section import Section


def campaign(done: Campaign, answer: Section | None) -> Section:
    """`answer` is the section of its answer, if it has a goal."""
    answer = answer or Section("", [(last_line(done), "")])
    history = page_table("The answer after each batch of runs", *history_rows(done))
    how = "The simulator was run in batches, each chosen from all the runs before it."
    return Section(
        "A campaign" + f": {answer.title.lower()}" * bool(answer.title),
        answer.answers,
        [*answer.panels, *panels.history(done)],
        [*answer.tables, history],
        [*answer.sentences, f"{how} {last_line(done)}"],
    )
