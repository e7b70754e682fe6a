"""`write_report`: results as one HTML file that works offline. And `check_output`."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr
from filelock import SoftFileLock, Timeout

from plom_dist import checks
from plom_dist.atomic import PathLike, check_new_file, check_writable, replacing, writing
from plom_dist.errors import PlomError
from plom_dist.generators.base import generator_of
from plom_dist.handover.chaos_files import check_chaos_path
from plom_dist.handover.expansion import is_chaos
from plom_dist.handover.export import check_surrogate_path
from plom_dist.model import Model
from plom_dist.output.saving import check_figure_path, model_of
from plom_dist.output.subject import Subject, study_of
from plom_dist.runs.origin import Origin
from plom_dist.stores.existing import Output, existing_store
from plom_dist.stores.folder import Store
from plom_dist.tables.write import check_table_output

# A report is known by these first bytes, so they must never change.
_SIGNATURE = "<!DOCTYPE html>\n<!-- plom-dist report -->\n"
_ANSWERS, _APPENDED = "<!-- answers -->\n", "<!-- appended -->\n"  # which may follow them
_PATIENCE = 30  # seconds, for another command to put its page together
_HANDED_OVER = {"surrogate": check_surrogate_path, "chaos": check_chaos_path}


def write_report(
    curve: Any,
    path: PathLike,
    *,
    overwrite: bool = False,
    append: bool = False,
    command: str | None = None,
) -> None:
    """Write answers, a study, a validation or a calibration as one HTML page that works offline.

    Parameters
    ----------
    curve : a result, a list of answers, or a path
        An answer is what `predict`, `estimate`, `sensitivity`, `optimize`, `campaign` or `chaos`
        returns. Or what `study`, `validate` or `calibrate` returns, or its store. A study may be
        unfinished.
    path : path
        The page.
    overwrite : bool
        Replace a file that is not an earlier report. A report is replaced without it, unless
        answers were appended to it.
    append : bool
        Add the answers to those that the page has, if it exists.
    command : str, optional
        What the page says that the answers were made by. By default their calls in Python.

    Examples
    --------
    >>> plom.write_report(plom.study(model, m=[3, 4], seed=0), "report.html")
    >>> plom.write_report([plom.estimate(model, of="mean(depth)")], "answers.html")
    """
    path, kind = Path(path), "answers" if append else "report"
    check_output(path, kind=kind, overwrite=overwrite)
    answers = list(curve) if isinstance(curve, list | tuple) else [curve]
    if not answers:
        raise PlomError("There is no answer to write: the list is empty.")
    if is_chaos(curve) and not _is_answer(curve):
        raise PlomError("A page needs the Model, which the file of a chaos lacks. Run chaos again.")
    if not all(map(_is_answer, answers)):
        if append or any(map(_is_answer, answers)):
            raise PlomError("Only answers can share a page, such as those of estimate or optimize.")
        _write(path, _rendered(curve), kind, overwrite)
        return
    # Matplotlib is slow to import, and a path is checked long before a page is written.
    from plom_dist.output.answer_page import page_of, parts_of

    parts = parts_of(answers, command)
    if not append:
        return _write(path, _ANSWERS + page_of(parts), kind, overwrite)
    with writing(path), _appending(path):
        earlier = path.read_text("utf-8", "replace") if _starts(path, _ANSWERS) else ""
        _write(path, _ANSWERS + _APPENDED + page_of(parts, earlier), kind, overwrite)


def _write(path: Path, page: str, kind: str, overwrite: bool) -> None:
    check_output(path, kind=kind, overwrite=overwrite)  # a file may have appeared meanwhile
    with replacing(path) as scratch:
        scratch.write_bytes((_SIGNATURE + page).encode(errors="backslashreplace"))


@contextmanager
def _appending(path: Path) -> Iterator[None]:
    """Commands that end together take turns, so that neither loses the other's answer."""
    lock = SoftFileLock(path.with_name(f".{path.name}.lock"), timeout=_PATIENCE)
    try:
        with lock:
            yield
    except Timeout:
        raise PlomError(
            f"Another command is writing {path}. If none is, delete {lock.lock_file}."
        ) from None


def _is_answer(result: Any) -> bool:
    attrs = getattr(result, "attrs", None)
    origin = attrs.get("model") if isinstance(attrs, dict) else None
    return isinstance(origin, Origin) and not origin.kind.settings


def check_output(path: PathLike, *, kind: str = "data", overwrite: bool = False) -> None:
    """Fail now, before a long run, if its result could not be written.

    Parameters
    ----------
    path : path
        Where the result will go.
    kind : {"data", "model", "report", "figure", "table", "answers", "surrogate", "chaos"}
        "answers" is a page to append to. For data only the folder is checked, since a run tells
        whether it can resume a store.
    overwrite : bool
        As it will be given to `write_report`, or with a model, a figure or a table to `save`.

    Examples
    --------
    >>> plom.check_output("report.html", kind="report")
    """
    path = Path(path)
    if (
        checks.one_of(
            kind, "kind", ("data", "model", "report", "figure", "table", "answers", *_HANDED_OVER)
        )
        == "data"
    ):
        check_writable(path)
    elif kind == "model":  # whether a model that is there is the same one shows only later
        check_writable(path)
        existing_store(Output(path, "model", overwrite), lambda _: [])
    elif kind == "table":
        check_table_output(path, columns=["x"], realizations=1, n_samples=1, overwrite=overwrite)
    elif kind in _HANDED_OVER:
        _HANDED_OVER[kind](path, overwrite=overwrite)
    elif kind == "figure":
        check_figure_path(path, overwrite=overwrite)
    elif path.suffix.lower() not in ("", ".html", ".htm"):
        raise PlomError(f"Cannot write {path}: a report is a web page, so end its name in .html.")
    elif kind == "answers":
        if path.is_file() and not (overwrite or _starts(path, _ANSWERS)):
            raise PlomError(
                f"Cannot append to {path}: it is no page of answers. Choose another name."
            )
        check_new_file(path, overwrite=True)
    elif _starts(path, _ANSWERS + _APPENDED) and not overwrite:
        raise PlomError(
            f"{path} has answers that were appended. Choose another name, or replace them with "
            "`overwrite=True`. Another answer can join them, with `append=True`; a study, a "
            "validation or a calibration needs a page of its own."
        )
    else:
        check_new_file(path, overwrite=overwrite or _starts(path, ""))


def _starts(path: Path, marks: str) -> bool:
    """Whether it is a report, with these marks after its signature."""
    with writing(path):
        if not path.is_file():
            return False
        with path.open(encoding="utf-8", errors="replace") as file:
            return file.read(len(_SIGNATURE + marks)) == _SIGNATURE + marks


def _rendered(subject: Subject) -> str:
    from plom_dist.report.templates import template

    if isinstance(subject, str | os.PathLike) and Store(Path(subject)).kind != "study":
        subject = model if generator_of(model := model_of(subject)).result_kind else subject
    if isinstance(subject, xr.Dataset) and "mismatch" in subject:
        folder = "validation"
    elif not (folder := generator_of(subject).result_kind if isinstance(subject, Model) else ""):
        folder, subject = "studies", study_of(subject)
    filling = importlib.import_module(f"plom_dist.{folder}.page").page_content(subject)
    return template(f"{folder}/page.html.jinja").render(filling)
