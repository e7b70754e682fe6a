"""The programs that write NetCDF and read .xls find the packages that their parent does."""

import subprocess
import sys
import venv

import pytest

import plom_dist as plom

WORK = {
    "netcdf": "plom.save(pd.DataFrame({'a': [0.5, 2.5]}), 'a.nc'); path = 'a.nc'",
    "xls": "path = sys.argv[1]",
}


@pytest.mark.parametrize("kind", WORK)
@pytest.mark.slow
def test_packages_that_only_sys_path_leads_to(tmp_path, cases, monkeypatch, kind):
    (builder := venv.EnvBuilder(symlinks=sys.platform != "win32")).create(tmp_path / "bare")
    python = builder.ensure_directories(tmp_path / "bare").env_exe
    monkeypatch.delenv("PYTHONPATH", raising=False)
    script = (
        f"import sys; sys.path += {[f'{plom.__path__[0]}/..', *sys.path]!r}\n"
        f"import pandas as pd, plom_dist as plom\n{WORK[kind]}\nprint(len(plom.read_table(path)))"
    )
    command = [python, "-c", script, cases / "old_excel.xls"]
    rows = int(subprocess.check_output(command, cwd=tmp_path))
    assert rows == (2 if kind == "netcdf" else len(plom.read_table(cases / "old_excel.xls")))
