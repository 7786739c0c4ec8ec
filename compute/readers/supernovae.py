"""A table of supernovae, with errors or a covariance file."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array
from compute.minimax.models.supernovae import MAX_REDSHIFT
from compute.readers import numerals, source
from compute.readers.header import key
from compute.readers.source import ReadError
from compute.readers.splitting import is_comment
from compute.readers.table import Dialect, Report, Table

MAX_SUPERNOVAE = 20_000
MATRIX_KINDS = ("total", "systematics")
_REDSHIFT = ("z", "redshift", "zhd", "zcmb", "zb", "zhel")
_MODULUS = ("mu", "μ", "distancemodulus", "modulus", "distmod", "mush0es", "mub", "muobs", "dm")
_APPARENT = ("mbcorr", "mb")
_ERROR = ("sigma", "σ", "sigmamu", "muerr", "muerrfinal", "muerror", "dmu", "emu", "error", "err", "uncertainty", "se")
_OWN_ERROR = {"mush0es": "mush0eserrdiag", "mbcorr": "mbcorrerrdiag", "mb": "dmb"}
_VOCABULARY = frozenset((*_REDSHIFT, *_MODULUS, *_APPARENT, *_ERROR, "name", "sn"))


class SupernovaOptions(NamedTuple):
    redshift: str | None = None
    modulus: str | None = None
    error: str | None = None
    where: tuple[str, ...] = ()  # each COLUMN=VALUE
    min_z: float = 0.0
    offset: float = 0.0  # added to every modulus
    matrix_holds: str | None = None


class Survey(NamedTuple):
    """With a `covariance`, `sigma` is the root of its diagonal."""

    redshift: Array
    modulus: Array
    sigma: Array
    covariance: Array | None

    @property
    def errors(self) -> dict[str, Any]:
        return {"sigma": self.sigma} if self.covariance is None else {"covariance": self.covariance}


def read_supernovae(
    content: bytes, matrix: bytes | None, options: SupernovaOptions, dialect: Dialect, report: Report
) -> Survey:
    table = Table(content, _VOCABULARY, dialect, report)
    table.require_full_rows()
    every_line = list(table.lines)
    redshift, modulus, error = _columns(table, options)
    for condition in options.where:
        _filter(table, condition)
    if options.min_z > 0:
        table.keep(table.numbers(redshift) >= options.min_z, f"the redshift is under {options.min_z:g}")
    z = table.numbers(
        redshift, f"a redshift, above 0 and up to {MAX_REDSHIFT}", lambda v: (v >= 1e-6) & (v <= MAX_REDSHIFT)
    )
    mu = table.numbers(modulus, "a magnitude, from 0 to 60", lambda v: (v >= 0) & (v <= 60)) + options.offset
    report.rows = len(z)
    if not 2 <= len(z) <= MAX_SUPERNOVAE:
        raise ReadError(f"the model takes from 2 to {MAX_SUPERNOVAE:,} supernovae, not {len(z):,}")
    if key(table.names[modulus]) in _APPARENT and not options.offset:
        report.notes.append(f"{table.names[modulus]} is an apparent magnitude: H₀ needs an offset, of about 19.35.")
    if key(table.names[modulus]) in ("mush0es", "mbcorr") and matrix is None:
        report.notes.append("The authors of Pantheon+ warn against a fit with the diagonal errors alone.")
    sigma = None
    if error is not None or matrix is None:
        sigma = table.numbers(table.use("errors", error), "positive", lambda v: v > 1e-9)
    if matrix is None:
        assert sigma is not None
        return Survey(z, mu, sigma, None)
    covariance = _matrix(matrix, dialect, np.searchsorted(every_line, table.lines), len(every_line))
    covariance = _with_errors(covariance, sigma, options.matrix_holds, report)
    return Survey(z, mu, np.sqrt(np.abs(covariance.diagonal())), covariance)


def _columns(table: Table, options: SupernovaOptions) -> tuple[int, int, int | None]:
    found = [table.find(options.redshift, _REDSHIFT), table.find(options.modulus, _MODULUS + _APPARENT)]
    own = _OWN_ERROR.get(key(table.names[found[1]])) if found[1] is not None else None
    found.append(table.find(options.error, (own, *_ERROR) if own else _ERROR))
    if not table.headed:
        spare = (i for i in range(len(table.names)) if table.is_numeric(i) and not table.is_index(i) and i not in found)
        found = [next(spare, None) if column is None else column for column in list(found)]
        table.report.notes.append("There is no header, so the columns were taken in order.")
    return table.use("redshifts", found[0]), table.use("moduli", found[1]), found[2]


def _filter(table: Table, condition: str) -> None:
    name, equals, wanted = (part.strip() for part in condition.partition("="))
    if not equals or not name:
        raise ReadError(f"a filter must be COLUMN=VALUE, such as quality=Gold, not {condition[:40]!r}")
    column, number = table.named(name), numerals.parse(wanted, ".")
    kept = [
        cell.casefold() == wanted.casefold() or (number is not None and numerals.parse(cell, ".") == number)
        for cell in table.cells(column)
    ]
    table.keep(kept, f"{table.names[column]} is not {wanted[:40]}")


def _matrix_values(content: bytes, dialect: Dialect) -> Array:
    source.check_size(len(content))
    if source.is_workbook(content):
        text = "\n".join(" ".join(row) for row in source.workbook_rows(content, None, []))
    else:
        text = source.decode(content, dialect.encoding, [])
    source.check_shape(0, text.count("\n"))
    lines = ["" if is_comment(line) else line for line in text.split("\n")] if re.search("[#%/]", text) else [text]
    text = "\n".join(lines)
    # With no point anywhere, and another separator, commas are decimal marks.
    commas = "," in text and "." not in text and not re.search(r",\s|\d,\d+,", text)
    text = (text.replace(",", ".") if commas else text).translate(str.maketrans(',;"−', "   -"))
    try:
        values = np.array(text.split(), dtype=float)
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    for row, line in enumerate(text.split("\n"), 1):
        for column, cell in enumerate(line.split(), 1):
            value = numerals.parse(cell, ".")
            if value is None or not math.isfinite(value):
                raise ReadError(f"row {row}, column {column} of the covariance file: {cell[:40]!r} is not a number")
    return np.array([numerals.parse(cell, ".") for cell in text.split()], dtype=float)


def _matrix(content: bytes, dialect: Dialect, kept: Any, total: int) -> Array:
    """Square, or one value a line, with or without its size first; for every row or for those kept."""
    values = _matrix_values(content, dialect)
    size = math.isqrt(len(values))
    if size and len(values) == size**2 + 1 and values[0] == size:
        values = values[1:]
    if len(values) == total**2:
        return values.reshape(total, total)[np.ix_(kept, kept)]
    if len(values) == len(kept) ** 2:
        return values.reshape(len(kept), len(kept))
    raise ReadError(f"the covariance file has {len(values):,} values, but {total:,} rows need {total**2:,}")


def _with_errors(covariance: Array, sigma: Array | None, holds: str | None, report: Report) -> Array:
    if sigma is None:
        return covariance
    guessed = holds is None
    # A total can be no smaller than its statistical part, but for rounding.
    holds = holds or ("total" if (covariance.diagonal() >= 0.9 * sigma**2).all() else "systematics")
    because = f", because its diagonal is {'not ' * (holds == 'total')}under their squares" * guessed
    if holds == "total":
        report.notes.append(f"The matrix was taken as the whole covariance, without the error column{because}.")
        return covariance
    report.notes.append(f"The matrix was taken as systematics and added to the errors{because}.")
    return covariance + np.diag(sigma**2)
