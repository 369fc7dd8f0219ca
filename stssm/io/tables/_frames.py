"""Tables whose columns have types: pandas, xarray, netCDF, Parquet and R's files."""

import importlib
import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._bytes import MAX_BYTES, require_shape, require_size
from stssm.io.tables._cells import label
from stssm.io.tables._header import Cells, Parts

_R_DEPTH = 2  # lists within lists, as in a mesh's graph$tv


def library(module: str, package: str, name: str, kind: str) -> Any:
    """The module that reads a format, or an error that says what to install."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{name} is {kind}, and the library that reads it is missing. Run: pip install "{package}"'
        ) from None


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Run another library's reader, which has no one error type for a damaged file and warns of trifles."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(f"{name} is not a readable {kind}. Copy or write it again.") from None


def from_frame(frame: Any, name: str) -> Cells:
    require_shape(name, *frame.shape)
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    filled = frame.notna().any(axis=1).to_numpy()
    columns = []
    for _, series in frame.items():
        if series.dtype.kind in "iuf":
            values = series.to_numpy(dtype=float, na_value=np.nan) if series.hasnans else series.to_numpy()
            columns.append(values[filled])
        else:
            columns.append(np.where(series.isna(), None, series.to_numpy(dtype=object))[filled])
    return Cells([label(column) for column in frame.columns], columns, np.flatnonzero(filled))


def from_xarray(data: Any, name: str) -> Cells:
    """A row for every combination of the dimensions, except the padding where no variable has a value."""
    dataset = data if hasattr(data, "data_vars") else data.to_dataset(name=data.name or "number")
    if not dataset.sizes:
        raise InputError(f"{name} has no dimensions. Give variables along one or more dimensions.")
    require_shape(name, int(np.prod(list(dataset.sizes.values()), dtype=float)), len(dataset.variables))
    frame = dataset.to_dataframe()
    if len(dataset.sizes) > 1 and dataset.data_vars:
        frame = frame.dropna(how="all", subset=list(dataset.data_vars))
    counters = [dimension for dimension in dataset.sizes if dimension not in dataset.coords]
    units = {label(title): label(values.attrs.get("units")) for title, values in dataset.variables.items()}
    return replace(from_frame(frame.reset_index().drop(columns=counters), name), units=units)


def from_netcdf(content: bytes, name: str) -> Cells:
    import xarray

    with reading(name, "netCDF file"):
        source, engine = io.BytesIO(content), "scipy" if content.startswith(b"CDF") else "h5netcdf"
        if content.startswith(b"CDF\x05"):
            netcdf = library("netCDF4", "stssm[cdf5]", name, "netCDF in the CDF-5 format")
            store = xarray.backends.NetCDF4DataStore(netcdf.Dataset("table", memory=content))
            opened = xarray.open_dataset(store, decode_timedelta=False)
        else:
            opened = xarray.open_dataset(source, engine=engine, decode_timedelta=False)
        with opened as dataset:
            return from_xarray(dataset, name)


def from_parquet(content: bytes, name: str) -> Cells:
    parquet = library("pyarrow.parquet", "stssm[parquet]", name, "a Parquet file")
    with reading(name, "Parquet file"):
        about = parquet.read_metadata(io.BytesIO(content))
        require_shape(name, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        require_size(name, sum(group.total_byte_size for group in groups), MAX_BYTES)
        # As a dictionary, a long text that is repeated in every row takes its room only once.
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=about.schema.names)
        return from_frame(file.read(use_threads=False).to_pandas(use_threads=False), name)


def from_r(content: bytes, name: str, encoding: str | None) -> Parts:
    """The data frames and matrices in an unpacked .rds or .RData file, also those inside lists."""
    rdata = library("rdata", "rdata", name, "one of R's files")
    builders = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for kind in (b"compact_intseq", b"compact_realseq"):
        builders[kind] = partial(_bounded_sequence, builders[kind], name)
    with reading(name, "R file"):
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=builders)
        found = _r_tables(rdata.conversion.convert(parsed, default_encoding=encoding or "utf-8"))
    if not found:
        raise InputError(f"{name} holds no data frame or matrix. Save one with saveRDS or write.csv.")
    return {title: partial(_from_r_table, table, name) for title, table in found.items()}


def _bounded_sequence(build: Any, name: str, state: Any) -> Any:
    """R stores 1:n in a few bytes, however large n is."""
    require_shape(name, int(state.value[0]), 1)
    return build(state)


def _r_tables(value: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    level = [("", value)]
    for _ in range(_R_DEPTH + 2):
        for title, item in level:
            if getattr(item, "ndim", None) == 2:
                found.setdefault(title if title not in found else f"{title} {len(found) + 1}", item)
        lists = [item for _, item in level if isinstance(item, Mapping)]
        level = [(str(title), item) for items in lists for title, item in items.items()]
    return found


def _from_r_table(table: Any, name: str) -> Cells:
    import pandas as pd

    with reading(name, "R file"):
        if not isinstance(table, pd.DataFrame):
            named = hasattr(table, "coords") and table.dims[1] in table.coords
            titles = table[table.dims[1]].values if named else [f"V{at + 1}" for at in range(table.shape[1])]
            table = pd.DataFrame(getattr(table, "values", table), columns=titles)
        cells = from_frame(table, name)
    return replace(cells, rows=cells.rows + 1)
