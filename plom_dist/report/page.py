"""`write_report`: a study as one HTML file that works offline."""

import itertools
import re
from pathlib import Path

from markupsafe import Markup, escape

from plom_dist.atomic import PathLike, check_new_file, replacing, writing
from plom_dist.errors import PlomError
from plom_dist.report.subject import Study, study_of

# A report is known by these first bytes, so they must never change.
_SIGNATURE = "<!DOCTYPE html>\n<!-- plom-dist report -->\n"


def write_report(curve: Study, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a study, finished or not, as one HTML page that needs no network and no script.

    curve: what `study` or `load` returns, or the path of a study's store.
    overwrite: replace a file that is not an earlier report. A report is replaced without it.
    """
    check_report_path(path, overwrite=overwrite)
    page = _SIGNATURE + _rendered(curve)
    check_report_path(path, overwrite=overwrite)  # a file may have appeared meanwhile
    with replacing(Path(path)) as scratch:
        scratch.write_bytes(page.encode(errors="backslashreplace"))


def check_report_path(path: PathLike, *, overwrite: bool) -> None:
    """Fail unless a report may be written at `path`."""
    path = Path(path)
    if path.suffix.lower() not in ("", ".html", ".htm"):
        raise PlomError(f"Cannot write {path}: a report is a web page, so end its name in .html.")
    check_new_file(path, overwrite=overwrite or _is_report(path))


def _is_report(path: Path) -> bool:
    with writing(path):
        if not path.is_file():
            return False
        with path.open(encoding="utf-8", errors="replace") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE


def _rendered(study: Study) -> str:
    # Matplotlib is slow to import, and a path is checked long before a page is written.
    import jinja2

    from plom_dist.report.content import page_content
    from plom_dist.report.svg import inline_svg

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("plom_dist.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    keys = itertools.count()
    environment.filters["svg"] = lambda panel: inline_svg(panel, key=f"panel-{next(keys)}")
    environment.filters["unbroken"] = _unbroken
    environment.filters["commas"] = "{:,}".format
    environment.filters["percent"] = "{:.0%}".format
    return environment.get_template("page.html.jinja").render(page_content(study_of(study)))


def _unbroken(sentence: str) -> Markup:
    """`sentence` with no line break inside "m = 10", "0.05 ± 0.01" or a flag."""
    pattern = r"\S+ [=±] [0-9.]+|--[a-z-]+"
    return Markup(re.sub(pattern, r'<span class="unbroken">\g<0></span>', str(escape(sentence))))
