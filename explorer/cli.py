"""The confset command. Results go to standard output, and everything else to standard error."""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn, TypeAlias

from compute import __version__
from compute.errors import APOLOGY, explain

# Spelled out, because importing their modules would slow every command's start. A test compares them.
LAYOUTS = ("estimates", "variances", "summaries", "limits", "margins", "counts", "long", "wide")
INTERVALS = ("projection", "each", "sidak", "tukey", "fab")
_SOFTWARE_ERROR = 70  # EX_SOFTWARE


def plain(text: str) -> str:
    """Without control characters: a label must not steer the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see --help)\n")


_Commands: TypeAlias = "argparse._SubParsersAction[_Parser]"


def _reader(commands: _Commands, name: str, about: str, columns: dict[str, str]) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=about, description=about)
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, aligned columns or xlsx; - for standard input")
    parser.add_argument("--json", action="store_true", help="print JSON")
    group = parser.add_argument_group("reading the file (a column is given by name, or by number from 1)")
    for role, what in columns.items():
        group.add_argument(f"--{role}-column", metavar="NAME", help=what)
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, a point or a comma")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument("--sheet", help="of a workbook; by default the first visible one with data")
    group.add_argument("--table-row", metavar="N", type=int, help="where the table starts, in a file with several")
    return parser


def _add_means(commands: _Commands) -> None:
    roles = {
        "label": "labels, or the group of each observation",
        "value": "estimates, observations or successes",
        "error": "standard errors",
        "variance": "variances",
        "lower": "lower confidence limits",
        "upper": "upper confidence limits",
        "margin": "margins of error",
        "sd": "standard deviations of the groups",
        "size": "group sizes, or trials",
        "failures": "failures, beside successes",
        "df": "degrees of freedom of the errors",
    }
    means = _reader(commands, "means", "intervals and a joint set for several means, and which of them differ", roles)
    means.add_argument(
        "--method", help="of the joint set; by default one that is never narrower than a z or t interval"
    )
    means.add_argument("--alpha", type=float, default=0.05)
    means.add_argument(
        "--guess",
        metavar="V",
        help="the value, or the column, to shrink toward; by default 0, a ratio of 1 or a proportion of 0.5",
    )
    means.add_argument("--contrasts", action="store_true", help="estimate only the differences between the means")
    means.add_argument(
        "--intervals",
        choices=INTERVALS,
        help="projection (the default: shadows of the joint set), sidak and tukey hold all together; "
        "each and fab hold one at a time",
    )
    means.add_argument("--pairs", action="store_true", help="give an interval for the difference of each pair of means")
    means.add_argument("--layout", choices=LAYOUTS, help="the kind of table, where it cannot be told")
    means.add_argument("--level", type=float, help="of the table's limits or margins of error, such as 90")
    means.add_argument("--trials", metavar="N", type=int, help="behind every row's count of successes")
    means.add_argument(
        "--scale",
        choices=("plain", "ratio"),
        help="ratios are analysed as logs, and their standard errors are those of the logs",
    )
    means.add_argument("--bound", type=float, help="a known limit on the distance from the guess, in standard errors")
    means.add_argument("--contains", metavar="VALUES", help="means to test, separated by commas")


def _add_supernovae(commands: _Commands) -> None:
    roles = {"redshift": "redshifts", "modulus": "distance moduli", "error": "their standard errors"}
    nova = _reader(commands, "supernovae", "confidence regions for omega_m and H0", roles)
    nova.add_argument("--method", action="append", help="mes, mr, average, lr, csq, mle or scr; repeat it for several")
    nova.add_argument(
        "--interest", choices=("omega_m", "h0"), help="give an interval for this one alone; by default lr"
    )
    nova.add_argument(
        "--side", choices=("both", "upper", "lower"), default="both", help="of the interval of --interest"
    )
    nova.add_argument("--alpha", type=float, default=0.05)
    nova.add_argument("--covariance", metavar="F", help="the covariance matrix, as text, xlsx, .npy or .npz")
    nova.add_argument(
        "--covariance-holds",
        choices=("total", "systematics", "inverse"),
        help="systematics are added to the errors; an inverse is that of the total",
    )
    nova.add_argument(
        "--offset", metavar="MAG", type=float, default=0.0, help="added to every modulus: -0.32 takes 0.32 off"
    )
    nova.add_argument("--min-z", metavar="Z", type=float, default=0.0, help="keep redshifts of at least this")
    nova.add_argument("--where", metavar="COLUMN=VALUE", action="append", default=[], help="keep these rows")
    nova.add_argument("--h0", nargs=2, type=float, default=(60, 90), metavar=("LOW", "HIGH"))
    nova.add_argument("--omega-m-h0-squared", nargs=2, type=float, default=(500, 2500), metavar=("LOW", "HIGH"))
    nova.add_argument("--seed", type=int, default=0)


def _add_reliability(commands: _Commands) -> None:
    roles = {
        "name": "names",
        "failures": "failures",
        "exposure": "trials or time on test",
        "redundancy": "components in parallel",
    }
    system = _reader(commands, "reliability", "lower bounds on a system's reliability", roles)
    system.add_argument("--confidence", metavar="C", type=float, default=0.9)
    system.add_argument("--mission-time", metavar="T", type=float, help="in the unit of the column of times on test")
    system.add_argument("--redundancy", type=int, default=1, help="of every block, where the table has no such column")
    system.add_argument("--split", type=float, default=0.5, help="the share of alpha that family R gives to the box")


def parser() -> argparse.ArgumentParser:
    """Every command and flag."""
    top = _Parser(prog="confset", description="Confidence sets that are smaller than the usual ones.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    serve = commands.add_parser("serve", help="serve the explorer")
    serve.add_argument("--port", metavar="N", type=int, default=5006)
    serve.add_argument("--model", metavar="FILE.py", help="a file that assigns your own model to the name model")
    serve.add_argument("--lessons", metavar="FOLDER", help="more lessons, as Markdown files")
    serve.add_argument("--address", default="127.0.0.1", help="the address to listen on; by default only this computer")
    serve.add_argument(
        "--allow-host",
        metavar="NAME[:PORT]",
        action="append",
        default=[],
        help="another name by which visitors reach it, directly or through a proxy",
    )
    serve.add_argument(
        "--prefix",
        metavar="PATH",
        default="",
        help="the path under which a reverse proxy passes requests on, if it does not strip it",
    )
    _add_means(commands)
    _add_supernovae(commands)
    _add_reliability(commands)
    sweep = commands.add_parser("sweep", help="run or resume a parameter sweep")
    sweep.add_argument("spec", metavar="SPEC.toml")
    sweep.add_argument("--out", metavar="FILE", required=True, help="ending in .csv or .parquet")
    sweep.add_argument("--fresh", action="store_true", help="compute every row again, in place of resuming")
    reproduce = commands.add_parser("reproduce", help="compare with every value printed in the five papers")
    reproduce.add_argument("--only", metavar="ITEM", action="append", help="one table, such as tb-table-4")
    reproduce.add_argument("--supernovae", metavar="FILE", help="a copy of the Riess 2007 sample")
    for command in (sweep, reproduce):
        command.add_argument("--json", action="store_true", help="print JSON")
    for command in (serve, sweep, reproduce):
        command.add_argument("--workers", metavar="N", type=int, help="by default one a core")
        command.add_argument(
            "--scheduler", metavar="ADDRESS", help="of a Dask cluster to use in place of local workers"
        )
    return top


def _joined(arguments: Sequence[str]) -> list[str]:
    """argparse takes a value such as -1,2 or -1e-3 for a flag, unless it is joined to its own."""
    out: list[str] = []
    for word in arguments:
        if out and out[-1] in ("--contains", "--guess", "--offset") and re.match(r"-[\d.]", word):
            word = f"{out.pop()}={word}"
        out.append(word)
    return out


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    options = parser().parse_args(_joined(sys.argv[1:] if arguments is None else arguments))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks Greek letters is no reason to fail
            stream.reconfigure(errors="backslashreplace")
    try:
        return importlib.import_module(f"explorer.commands.{options.command}").run(options) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        message = str(error) if isinstance(error, OSError) else explain(error)  # a fault of ours logs its traceback
        print(f"confset: {plain(' '.join(message.split()))}", file=sys.stderr)
        return _SOFTWARE_ERROR if message == APOLOGY else 2
    except KeyboardInterrupt:
        print("confset: stopped", file=sys.stderr)
        return 130
