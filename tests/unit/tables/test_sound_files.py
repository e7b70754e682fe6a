"""A file that is sound is read, or refused for its true reason."""

import datetime
from zipfile import ZipFile

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr

from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import read_table

UNKNOWN_FILTER = 300  # HDF5 keeps 256 to 511 for tests, so no plugin has it


def test_parquet_with_text_in_a_struct(cases):
    table = read_table(cases / "nested_text.parquet", columns="load,sag")
    assert table.shape == (30, 2) and table.iloc[0].tolist() == [1.171, 1.283]


def test_parquet_with_text_in_lists_and_maps_over_several_groups(tmp_path):
    pairs = pa.array([[("k", "v")]] * 4, pa.map_(pa.string(), pa.string()))
    columns = {"x": [3, 1, 4, 1], "tags": [["a"], ["b"], [], ["c"]], "pairs": pairs}
    columns["run"] = [{"kind": kind} for kind in ["oak", "oak", "ash", "ash"]]
    pq.write_table(pa.table(columns), path := tmp_path / "x.parquet", row_group_size=2)
    table = read_table(path, columns="x,run.kind", categories="run.kind")
    assert table.to_dict("list") == {"x": [3, 1, 4, 1], "run.kind": ["oak", "oak", "ash", "ash"]}


def test_strict_open_xml(cases):
    table = read_table(cases / "strict.xlsx")
    assert table.shape == (30, 2) and table.iloc[0].to_dict() == {"load": 1.171, "sag": 1.283}


def test_strict_open_xml_keeps_its_dates_and_errors(tmp_path):
    book = openpyxl.Workbook(iso_dates=True)
    day = datetime.datetime(2024, 5, 1)
    for row in [["day", "x"], [day, 1.5], [day, "#DIV/0!"], [day, 2.5]]:
        book.active.append(row)
    book.save(usual := tmp_path / "usual.xlsx")
    with ZipFile(usual) as source, ZipFile(path := tmp_path / "strict.xlsx", "w") as strict:
        for name in source.namelist():
            text = source.read(name).decode()
            for part in ("spreadsheetml", "officeDocument"):
                old = f"schemas.openxmlformats.org/{part}/2006"
                text = text.replace(old, f"purl.oclc.org/ooxml/{part}")
            strict.writestr(name, text)
    with pytest.warns(PlomWarning, match="dates: 'day'"), pytest.raises(PlomError, match="row 2"):
        read_table(path)


@pytest.mark.parametrize("netcdf", [True, False])
def test_a_missing_compression_filter_is_named(tmp_path, netcdf):
    path, values = tmp_path / "x.nc", np.array([1.5, 0.5, 4.0])
    if netcdf:
        xr.Dataset({"plain": ("run", values)}).to_netcdf(path, engine="h5netcdf")
    with h5py.File(path, "a") as file:
        options = {"compression": UNKNOWN_FILTER, "allow_unknown_filter": True}
        packed = file.create_dataset("packed", (3,), "f8", chunks=(3,), **options)
        packed.id.write_direct_chunk((0,), values.tobytes())
        if netcdf:
            packed.dims[0].attach_scale(file["run"])
        else:
            file["plain"] = values
    with pytest.raises(PlomError, match=r"/packed .* filter 300.*hdf5plugin") as caught:
        read_table(path)
    assert "damaged" not in str(caught.value)
    assert read_table(path, variable="plain")["plain"].tolist() == values.tolist()


@pytest.mark.parametrize(("offset", "byte", "said"), [(10, 9, "part of its"), (8, 1, "encrypted")])
def test_an_archive_that_is_packed_in_an_unknown_way(tmp_path, offset, byte, said):
    np.savez(path := tmp_path / "x.npz", x=np.ones(3))
    content = bytearray(path.read_bytes())
    content[content.index(b"PK\x01\x02") + offset] = byte  # the method (Deflate64), or the flags
    path.write_bytes(content)
    with pytest.raises(PlomError, match=said) as caught:
        read_table(path)
    assert "damaged" not in str(caught.value)
