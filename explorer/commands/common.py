"""What the subcommands share: reading their input and printing their output."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from compute.readers import source
from compute.readers.table import Dialect, Report
from explorer.cli import plain


def say(text: str) -> None:
    print(plain(text), file=sys.stderr)


def read(reader: Callable[..., Any], options: Namespace, *arguments: Any) -> tuple[Any, Report]:
    content = sys.stdin.buffer.read(source.MAX_BYTES + 1) if options.file == "-" else source.load(options.file)
    report = Report()
    return reader(
        content, *arguments, Dialect(options.encoding, options.decimal, options.sheet, options.table_row), report
    ), report


def print_json(result: Any) -> None:
    print(json.dumps(result, indent=1, allow_nan=False, default=lambda value: value.tolist()))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def text(value: Any) -> str:
        return "" if value is None else f"{value:.6g}" if isinstance(value, float) else plain(str(value))

    cells = [list(header), *([text(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
