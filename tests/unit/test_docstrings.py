"""Every public name explains itself, with an example that runs."""

import doctest
import inspect
import pydoc
import re

import pytest

import plom_dist as plom
from tests.allowed import allows

PUBLIC = {
    **{
        name: getattr(plom, name) for name in plom.__all__ if name not in ("figures", "__version__")
    },
    **{f"figures.{name}": getattr(plom.figures, name) for name in plom.figures.__all__},
    **{
        f"Model.{name}": member
        for name, member in vars(plom.Model).items()
        if name[0] != "_" and (isinstance(member, property) or callable(member))
    },
}
each_name = pytest.mark.parametrize("name", PUBLIC)


@pytest.fixture(scope="module")
def names():
    """What the examples take as given."""
    data = plom.example_data(60)[["deflection_100", "load_10", "depth"]]
    return {"plom": plom, "data": data, "model": plom.fit(data)}


@each_name
@allows("keep only", "make the rows worse", "went negative")
@pytest.mark.slow
def test_the_example_runs(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, "", 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@each_name
def test_each_argument_is_described(name):
    member = PUBLIC[name]
    takes_arguments = inspect.isfunction(member) or member in (plom.Dynamics, plom.PlomRegressor)
    arguments = set(inspect.signature(member).parameters if takes_arguments else ()) - {"self"}
    section = re.search(r"Parameters\n-+\n(.*?)\n\n", inspect.getdoc(member), re.DOTALL)
    entries = re.findall(r"^(\w.*?) : .+\n    \S", section[1] if section else "", re.MULTILINE)
    assert {word for entry in entries for word in entry.split(", ")} == arguments


def test_help_on_the_model_shows_no_private_field():
    text = pydoc.render_doc(plom.Model, renderer=pydoc.plaintext)
    assert "n_resolved" in text and not re.findall(r"(?<![\w\]])_[a-z]\w*", text)
