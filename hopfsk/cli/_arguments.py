"""The commands and their flags."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"hopfsk: error: {message} (see {self.prog} --help)\n")


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < float("inf"):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")


def _add_reading_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="a table of text, xlsx, xls, Parquet, npy, npz, mat, EDF, WFDB, ABF, WAV, AWD or DAM",
    )
    group = parser.add_argument_group("reading", "Columns go by name, or by position from 0.")
    interval = group.add_mutually_exclusive_group()
    interval.add_argument("--dt", type=_positive, help="an even sampling interval, which overrides the file's times")
    interval.add_argument("--rate", type=_positive, metavar="HZ", help="the same as a rate")
    group.add_argument("--time-column", metavar="C", help="default: found from the file")
    group.add_argument(
        "--columns", nargs="+", metavar="C", help="the signals (default: every column of varying numbers)"
    )
    group.add_argument("--input", nargs="+", metavar="C", help="columns that hold known stimuli, such as light")
    group.add_argument(
        "--layout",
        choices=["channels", "traces"],
        help="columns are channels of one trajectory (default), or each its own (default of couple)",
    )
    group.add_argument(
        "--trajectory-column", metavar="C", help="the labels of a long table (default: found from the file)"
    )
    group.add_argument("--samples", type=Path, metavar="FILE", help="a table of each sample's name, time and condition")
    group.add_argument("--skip-rows", type=int, default=0, metavar="N", help="lines to pass over at the top")
    group.add_argument(
        "--header-row", type=int, metavar="N", help="the line, from 1, that names the columns; 0 for none"
    )
    group.add_argument("--table", type=int, metavar="N", help="one of several in a file, from 1 (default: the longest)")
    group.add_argument("--transpose", action=argparse.BooleanOptionalAction, help="whether time runs along the rows")
    group.add_argument("--from", dest="from_", metavar="T", help="the first time to keep, as a number or a date")
    group.add_argument("--to", metavar="T", help="the last time to keep")
    group.add_argument("--missing", nargs="+", metavar="VALUE", help="codes that stand for no value, such as -999")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    group.add_argument("--date-order", choices=["dmy", "mdy"], help="for dates such as 01/02/2024")
    group.add_argument("--time-zone", metavar="ZONE", help="such as Europe/Berlin, for dates across a clock change")
    group.add_argument("--encoding", metavar="NAME", help="of a text file")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook")
    group.add_argument("--variable", metavar="NAME", help="of a MATLAB or npz file")


def _add_period_flag(group: Any) -> None:
    meaning = "a guess, or the shortest and the longest; 24 24 is a known period"
    group.add_argument("--period", nargs="+", type=_positive, metavar="P", help=meaning)


def _add_event_flags(parser: argparse.ArgumentParser) -> None:
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--events", action="store_true", help="the columns hold the times of beats, taps or spikes")
    kind.add_argument("--intervals", action="store_true", help="the columns hold the intervals between them")


def _add_group_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("many traces")
    group.add_argument("--each", action="store_true", help="fit each trace alone")
    group.add_argument(
        "--groups",
        type=Path,
        metavar="FILE",
        help="a table of names and groups (default: conditions or repeated names)",
    )
    group.add_argument(
        "--reference", metavar="GROUP", help="the group that the others are held against (default: the first)"
    )
    group.add_argument(
        "--within",
        nargs="?",
        const="-1",
        metavar="C",
        help="compare groups within strata, such as reporters: a column of --groups, a file like it, or the position "
        "of a word in the groups' names (default: the last)",
    )


def _add_fit_flags(fit: argparse.ArgumentParser) -> None:
    _add_reading_flags(fit)
    _add_event_flags(fit)
    fit.add_argument("--i", "--in", dest="input", nargs="+", help=argparse.SUPPRESS)  # --intervals begins alike
    _add_group_flags(fit)
    model = fit.add_argument_group("model")
    _add_period_flag(model)
    model.add_argument(
        "--model",
        choices=["normal-form", "field"],
        default="normal-form",
        help="field is for channels that are the whole state",
    )
    model.add_argument(
        "--pooling", choices=["complete", "partial"], default="complete", help="partial gives each trace its own period"
    )
    model.add_argument("--degree", type=int, metavar="N", help="default: chosen from the data")
    model.add_argument("--baseline", choices=["auto", "constant", "drift"], default="auto")
    model.add_argument("--normal-form", choices=["auto", "standard", "extended"], default="auto")
    model.add_argument("--observation", choices=["auto", "polynomial", "waveform"], default="auto")
    model.add_argument("--regime", choices=["auto", "limit_cycle", "damped"], default="auto")
    model.add_argument(
        "--clock", choices=["auto", "steady", "changing"], default="auto", help="whether the period changes"
    )
    model.add_argument("--keep-artefacts", action="store_true", help="take spikes and flat stretches as data")
    model.add_argument("--jobs", type=int, default=-1, metavar="N", help="workers (default: one for each core)")
    fit.add_argument("--out", type=Path, metavar="DIR", help="write the table, estimates, model and report here")
    fit.add_argument("--json", action="store_true", help="print the estimates as JSON")


def period_of(arguments: argparse.Namespace) -> Any:
    """As the estimator takes it."""
    return arguments.period and (arguments.period[0] if len(arguments.period) == 1 else tuple(arguments.period))


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hopfsk", description="Period, phase, amplitude and stability of a rhythm from noisy recordings."
    )
    parser.add_argument("--version", action="version", version=f"hopfsk {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    demo = commands.add_parser("demo", help="fit a simulated oscillator and compare with the truth")
    demo.add_argument("--out", type=Path, default=Path("hopfsk-demo"), metavar="DIR", help="default: hopfsk-demo")

    _add_fit_flags(commands.add_parser("fit", help="fit a model to recordings"))
    _add_fit_flags(commands.add_parser("read", help="show how `fit` reads a file with the same flags, and fit nothing"))

    couple = commands.add_parser("couple", help="test who drives whom; each column or file is one rhythm")
    _add_reading_flags(couple)
    _add_period_flag(couple)
    couple.add_argument("--events", action="store_true", help="the columns hold the times of beats, taps or spikes")
    couple.add_argument("--jobs", type=int, default=-1, metavar="N", help="workers (default: one for each core)")
    couple.add_argument("--out", type=Path, metavar="DIR", help="write the links, their functions and a report here")
    couple.add_argument("--json", action="store_true", help="print the links as JSON")

    modes = commands.add_parser("modes", help="find the periods and rates of several modes in one signal")
    _add_reading_flags(modes)
    modes.add_argument("--period", nargs="+", type=_positive, metavar="P", help="list only the modes in this range")
    modes.add_argument("--modes", type=int, metavar="N", help="how many to list (default: chosen from the data)")
    modes.add_argument("--jobs", type=int, default=-1, metavar="N", help="workers (default: one for each core)")
    modes.add_argument("--out", type=Path, metavar="DIR", help="write the modes, their parts and a report here")
    modes.add_argument("--json", action="store_true", help="print the modes as JSON")

    onset = commands.add_parser("onset", help="find where a rhythm sets in as a control changes")
    _add_reading_flags(onset)
    onset.add_argument(
        "--control", nargs="+", metavar="C", help="its column's name, or its value for each file (default: time)"
    )
    _add_period_flag(onset)
    onset.add_argument("--jobs", type=int, default=-1, metavar="N", help="workers (default: one for each core)")
    onset.add_argument("--out", type=Path, metavar="DIR", help="write the steps, the model and a report here")
    onset.add_argument("--json", action="store_true", help="print the onset and the steps as JSON")

    transform = commands.add_parser("transform", help="apply a saved model to recordings")
    transform.add_argument("model", type=Path, metavar="MODEL")
    _add_reading_flags(transform)
    transform.add_argument("--out", type=Path, metavar="DIR", help="write samples.csv here (default: print it)")
    return parser
