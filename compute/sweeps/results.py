"""A sweep's table, and the files that hold it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from compute import __version__
from compute.errors import InputError
from compute.sweeps.spec import FORMAT_VERSION, Spec

if TYPE_CHECKING:
    import pandas as pd


def frame(spec: Spec, finished: Mapping[int, dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    records = [dict(row.settings) | finished[index] for index, row in enumerate(spec.rows()) if index in finished]
    table = pd.DataFrame(records, columns=[*spec.setting_columns, *spec.quantity_columns, "status"])
    if "df" in table:
        table["df"] = table["df"].astype("Int64")
    table = table.assign(seed=spec.seed, format_version=FORMAT_VERSION, confset_version=__version__)
    table.attrs["spec"] = spec.toml()
    return table


def check_destination(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"the results file must end in .csv or .parquet, not {path.name}")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: its folder must exist and be writable")


def write(results: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a sweep's results as .csv or .parquet. An existing file is replaced whole or not at all."""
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
