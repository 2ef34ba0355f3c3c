"""The `batlab` command."""

import argparse
import io
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import batlab
from batlab.io.atomic import replacing

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 1 if it failed, 2 for wrong usage."""
    parser = _parser()
    options, others = parser.parse_known_args(arguments)
    if others and options.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    options.others = others
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a parameter's letters
    try:
        return options.run(options) or 0
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (OSError, ValueError, MemoryError) as error:
        print(f"batlab {options.command}: error: {_explanation(error)}", file=sys.stderr)
        return 1


def _explanation(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    return " ".join(str(error).splitlines())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="batlab", description=batlab.__doc__)
    parser.add_argument("--version", action="version", version=f"batlab {batlab.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(run: Callable[[argparse.Namespace], int | None], purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(run.__name__.removeprefix("_"), help=purpose)
        added.set_defaults(run=run)
        return added

    command(_lab, "open the tutorials in JupyterLab").description = (
        "Copy the tutorials to batlab-tutorials/, keeping any edits, and open the first in JupyterLab. "
        "Other arguments, such as --port or --no-browser, go to JupyterLab."
    )

    demo = command(_demo, "search simulated data for a rare decay, and write a report")
    _add_seed_and_report(demo, "for the data and the sampling", "batlab-demo.html")

    summary = command(_summary, "print the verdict and the estimates of a sample file")
    _add_input(summary, "FILE")
    summary.add_argument("--format", choices=["text", "markdown", "latex"], default="text")

    convert = command(_convert, "write a sample file in another format")
    _add_input(convert, "IN")
    convert.add_argument("output", metavar="OUT", type=Path, help="the new file: .nc, .h5, .hdf5 or .csv")

    validate = command(_validate, "run the numerical test suite; the status is 1 if it fails")
    validate.add_argument("--full", action="store_true", help="up to 35 dimensions, in a few minutes")
    _add_seed_and_report(validate, "for all runs", "batlab-validation.html")
    return parser


def _add_seed_and_report(parser: argparse.ArgumentParser, seed_use: str, report: str) -> None:
    parser.add_argument("--seed", type=int, default=1, help=f"{seed_use} (default: 1)")
    parser.add_argument("--report", type=Path, default=report, metavar="FILE", help="the HTML report")


def _add_input(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument("input", metavar=name, type=Path, help="a NetCDF, HDF5 or CSV file, or a checkpoint")
    parser.add_argument("--discard", type=int, default=0, metavar="N", help="skip each chain's first N draws")
    parser.add_argument("--thin", type=int, default=1, metavar="N", help="keep one draw in N")
    parser.add_argument("--group", help="the HDF5 group, if the file holds several sets of samples")
    parser.add_argument("--encoding", help="the code page of a CSV file")
    parser.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a CSV file's decimal mark")


def _lab(options: argparse.Namespace) -> None:
    from batlab.widgets.tutorials import launch_lab

    launch_lab(options.others)


def _demo(options: argparse.Namespace) -> None:
    from batlab.demo import run_demo

    run_demo(options.seed, options.report)


def _summary(options: argparse.Namespace) -> None:
    summary = _load(options).summary(max_rows=None if options.format == "text" else 0)
    print(summary if options.format == "text" else getattr(summary, f"to_{options.format}")())


def _convert(options: argparse.Namespace) -> None:
    from batlab.io.files import writer_for

    writer_for(options.output)  # a wrong suffix is refused before a long read
    if options.output.exists() and options.output.samefile(options.input):
        raise ValueError(f"{options.output} is the input itself. Give the output another name.")
    batlab.save(_load(options), options.output)


def _validate(options: argparse.Namespace) -> int:
    from batlab.plot.reports import report_path
    from batlab.validation import suite, tables

    path = report_path(options.report)
    validation = suite.validate(full=options.full, seed=options.seed)
    print(tables.card(validation).text())
    with replacing(path) as temporary:
        temporary.write_text(tables.page(validation), encoding="utf-8")
    print(f"\nThe report with the plots is {path}.")
    return 0 if validation.passed else 1


def _load(options: argparse.Namespace) -> Any:
    settings = {name: getattr(options, name) for name in ("discard", "thin", "group", "encoding", "decimal")}
    return batlab.load(options.input, **settings)


if __name__ == "__main__":
    sys.exit(main())
