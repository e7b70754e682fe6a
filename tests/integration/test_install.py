"""Installed outside the checkout, from a wheel and from a git URL, the command runs."""

import json
import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs(source, request, tmp_path):
    root = request.config.rootpath
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "-o", tmp_path, root], check=True)
        (package,) = tmp_path.glob("*.whl")
    elif (root / ".git").exists():
        package = f"git+{root.as_uri()}"
    else:
        pytest.skip("this copy of the project is no git checkout")

    # The new environment borrows the dependencies. A path in a .pth file is not searched for
    # further .pth files, so an editable install of the checkout stays out of sight.
    home = tmp_path / "env"
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", vars={"base": home}))
    python = home / "bin" / "python"
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", package]
    subprocess.run(install, check=True)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    def run(*command):
        env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True)

    assert run(python, "-c", "import plom_dist; print(plom_dist.__file__)").startswith(str(home))
    command = home / "bin" / "plom-dist"
    if source == "git":  # it builds the same wheel, so its kernel need not be compiled too
        assert json.loads(run(command, "fit", "--example", "--json"))["m"] == 10
        return
    options = "study --example --m 9-10 --realizations 20 --seed 0 --report r.html --json"
    assert json.loads(run(command, *options.split()))["best"][0]["m"] == 10
    assert "<svg" in (tmp_path / "r.html").read_text(encoding="utf-8")
