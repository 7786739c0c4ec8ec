"""A sweep's table, and the files that hold it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from compute import __version__
from compute.errors import InputError
from compute.sweeps.quantities import Result
from compute.sweeps.spec import FORMAT_VERSION, Spec

if TYPE_CHECKING:
    import pandas as pd


def frame(spec: Spec, finished: Mapping[int, Result]) -> "pd.DataFrame":
    """The table of the rows that are finished, which are given by their index in the spec."""
    import pandas as pd  # slow to import

    records = [dict(row.settings) | finished[index] for index, row in enumerate(spec.rows()) if index in finished]
    table = pd.DataFrame(records, columns=[*spec.setting_columns, *spec.quantity_columns, "status"])
    if "df" in table:
        table["df"] = table["df"].astype("Int64")
    table = table.assign(seed=spec.seed, format_version=FORMAT_VERSION, confset_version=__version__)
    table.attrs["spec"] = spec.toml()
    return table


def check_destination(path: Path) -> None:
    """Refuse a results file that could not be written, before any time is spent on its rows."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"the results file must end in .csv or .parquet, not {path.name}")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: its folder must exist and be writable")


def write(results: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a sweep's results to a file. An existing file is replaced whole or not at all.

    Parameters
    ----------
    results
        What `run` returned.
    path
        Its ending, .csv or .parquet, chooses the format. Parquet also keeps the spec, in the DataFrame's `attrs`.

    Examples
    --------
    >>> import tempfile, pandas
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(pandas.DataFrame({"dim": [3], "status": ["ok"]}), f"{folder}/results.csv")
    ...     Path(folder, "results.csv").read_text().split()
    ['dim,status', '3,ok']
    """
    path = Path(path)
    check_destination(path)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            (results.to_csv if path.suffix.lower() == ".csv" else results.to_parquet)(file, index=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
