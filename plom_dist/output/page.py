"""`write_report`: a study as one HTML file that works offline. And `check_output`."""

import importlib
import itertools
import os
import re
from pathlib import Path

import xarray as xr
from markupsafe import Markup, escape

from plom_dist import checks
from plom_dist.atomic import PathLike, check_new_file, check_writable, replacing, writing
from plom_dist.errors import PlomError, as_flags
from plom_dist.generators.base import generator_of
from plom_dist.model import Model
from plom_dist.output.saving import check_figure_path, model_of
from plom_dist.output.subject import Subject, study_of
from plom_dist.stores.existing import Output, existing_store
from plom_dist.stores.folder import Store
from plom_dist.tables.write import check_table_output

# A report is known by these first bytes, so they must never change.
_SIGNATURE = "<!DOCTYPE html>\n<!-- plom-dist report -->\n"


def write_report(curve: Subject, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a study, a validation or a calibration as one HTML page that works offline.

    Parameters
    ----------
    curve : xarray.Dataset, Model or path
        What `study`, `validate` or `calibrate` returns, or its store. A study may be unfinished.
    path : path
        The page.
    overwrite : bool
        Replace a file that is not an earlier report. A report is replaced without it.

    Examples
    --------
    >>> plom.write_report(plom.study(model, m=[3, 4], seed=0), "report.html")
    """
    check_output(path, kind="report", overwrite=overwrite)
    page = _SIGNATURE + _rendered(curve)
    check_output(path, kind="report", overwrite=overwrite)  # a file may have appeared meanwhile
    with replacing(Path(path)) as scratch:
        scratch.write_bytes(page.encode(errors="backslashreplace"))


def check_output(path: PathLike, *, kind: str = "data", overwrite: bool = False) -> None:
    """Fail now, before a long run, if its result could not be written.

    Parameters
    ----------
    path : path
        Where the result will go.
    kind : {"data", "model", "report", "figure", "table"}
        For data only the folder is checked, since a run tells whether it can resume a store.
    overwrite : bool
        As it will be given to `write_report`, or with a model, a figure or a table to `save`.

    Examples
    --------
    >>> plom.check_output("report.html", kind="report")
    """
    path = Path(path)
    if checks.one_of(kind, "kind", ("data", "model", "report", "figure", "table")) == "data":
        check_writable(path)
    elif kind == "model":  # whether a model that is there is the same one shows only later
        check_writable(path)
        existing_store(Output(path, "model", overwrite), lambda _: [])
    elif kind == "table":
        check_table_output(path, columns=["x"], realizations=1, n_samples=1, overwrite=overwrite)
    elif kind == "figure":
        check_figure_path(path, overwrite=overwrite)
    elif path.suffix.lower() not in ("", ".html", ".htm"):
        raise PlomError(f"Cannot write {path}: a report is a web page, so end its name in .html.")
    else:
        check_new_file(path, overwrite=overwrite or _is_report(path))


def _is_report(path: Path) -> bool:
    with writing(path):
        if not path.is_file():
            return False
        with path.open(encoding="utf-8", errors="replace") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE


def _rendered(subject: Subject) -> str:
    # Matplotlib is slow to import, and a path is checked long before a page is written.
    import jinja2

    from plom_dist.report.svg import inline_svg

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("plom_dist", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    keys = itertools.count()
    environment.filters["svg"] = lambda panel: inline_svg(panel, key=f"panel-{next(keys)}")
    environment.filters["unbroken"] = _unbroken
    environment.filters["sentence_case"] = lambda text: text[:1].upper() + text[1:]
    environment.filters["commas"] = "{:,}".format
    environment.filters["percent"] = "{:.0%}".format
    if isinstance(subject, str | os.PathLike) and Store(Path(subject)).kind != "study":
        subject = model if generator_of(model := model_of(subject)).result_kind else subject
    if isinstance(subject, xr.Dataset) and "mismatch" in subject:
        folder = "validation"
    elif not (folder := generator_of(subject).result_kind if isinstance(subject, Model) else ""):
        folder, subject = "studies", study_of(subject)
    filling = importlib.import_module(f"plom_dist.{folder}.page").page_content(subject)
    return environment.get_template(f"{folder}/page.html.jinja").render(filling)


def _unbroken(sentence: str) -> Markup:
    """`sentence` with no line break inside "m = 10" or "0.05 ± 0.01", and flags beside keywords."""
    sentence = as_flags(sentence, beside=True)
    pattern = r"\S+ [=±] [0-9.]+|--[a-z-]+"
    return Markup(re.sub(pattern, r'<span class="unbroken">\g<0></span>', str(escape(sentence))))
