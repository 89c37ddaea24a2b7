"""The `tep` command.

Exit status: 0 done; 1 the plan or network is not feasible; 2 bad input, or a file cannot be read or written; 3 a
solver, a notebook or the program failed; 130 interrupted; 141 the output was closed. Only 0 and 1 are verdicts.
"""

import argparse
import io
import json
import os
import sys
import textwrap
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from typing import Any, TextIO

import tep
from tep.network.builtin import NAMES
from tep.planner.arguments import READING, RULES
from tep.planner.commands.dispatching import CONTINGENCY_RULES
from tep.planner.commands.flags import add_rules
from tep.planner.commands.printing import lines, record
from tep.planner.commands.results import OpfResult, SolveResult
from tep.studies.runner import studies

BAD_INPUT, FAILED, INTERRUPTED, OUTPUT_CLOSED = 2, 3, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        status = _run(arguments)
        if sys.stdout is not None:
            sys.stdout.flush()  # a full disk or a closed pipe may show only now
        return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _discard(sys.stdout)
        return OUTPUT_CLOSED
    except KeyboardInterrupt:
        return _stop("interrupted.", INTERRUPTED)
    except tep.InputError as error:
        return _stop(str(error), BAD_INPUT)
    except tep.SolverError as error:
        return _stop(str(error), FAILED)
    except MemoryError:
        return _stop("the computer ran out of memory; use fewer --workers, or a smaller problem.", FAILED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _stop(f"{place}cannot read or write ({error.strerror or error}).", BAD_INPUT)
    except SystemExit:
        raise
    except BaseException as error:  # a panic in a solver that is written in Rust is no Exception
        if sys.flags.dev_mode:
            traceback.print_exc()
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return _stop(f"the program failed ({cause}); set PYTHONDEVMODE=1 to see where.", FAILED)


def _run(arguments: list[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the terminal's encoding may lack the letters of a name
    options = vars(_parser(arguments).parse_args(arguments))
    command, as_json = options.pop("command"), options.pop("json", False)
    with warnings.catch_warnings():
        warnings.simplefilter("always", tep.InputWarning)
        warnings.showwarning = _note
        return _reproduce(**options) if command == "reproduce" else _answer(command, options, as_json)


def _stop(sentence: str, status: int) -> int:
    """Say why. The status stands even if nothing can be written."""
    for stream, text in ((sys.stdout, ""), (sys.stderr, f"tep: {sentence}\n")):
        try:
            print(text, end="", file=stream, flush=True)
        except OSError:
            _discard(stream)
    return status


def _discard(stream: TextIO) -> None:
    """Drop what a stream still holds. Python would try to write it at exit, fail, and change the status."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _note(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    """Only the package's own warnings are meant for its users."""
    if category.__module__.startswith("tep."):
        print(f"tep: note: {message}", file=sys.stderr)


def _parser(arguments: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tep", description="Transmission expansion planning.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"tep {metadata.version('tep')}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, **settings: Any) -> Any:
        """Options that are not given are left to the defaults of the function behind the command."""
        settings |= {"argument_default": argparse.SUPPRESS, "allow_abbrev": False}
        return commands.add_parser(name, help=text, description=text, **settings).add_argument

    add = command(
        "reproduce",
        "run the notebooks and write their tables and figures",
        epilog=_parameters([name for name in studies.ALL if name in arguments and {"-h", "--help"} & set(arguments)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add(
        "names",
        nargs="*",
        default=[],
        metavar="PAPER",
        help=", ".join(studies.ALL),
    )
    add("--quick", action="store_true", help="small experiments, in seconds")
    add("--out", metavar="DIR", help="where to write")
    add("-p", dest="parameters", nargs=2, action="append", metavar=("NAME", "VALUE"), help="set a parameter")
    add("--workers", type=int, metavar="N", help="cores to use (default: all)")
    add("--scheduler", metavar="ADDRESS", help="run trials on this Dask scheduler")

    opf = command("opf", "the cheapest dispatch of a network")
    check = command("check", "test a plan in every stage and outage")
    solve = command("solve", "find a plan, and a bound on how much cheaper any other can be")
    for add in (opf, check, solve):
        add(
            "case",
            metavar="CASE",
            help=f"a file, or one of {', '.join(NAMES)}" + "; or a benchmark, such as ieee24-n1" * (add is not opf),
        )
        add_rules(add, [*READING, "model", *CONTINGENCY_RULES] if add is opf else RULES)
        add("--json", action="store_true", help="print one JSON object")
        add("--save", metavar="FILE", help="write the network with the plan built and its dispatch: .json, .m or .xlsx")
    opf("--plan", help="new circuits, such as '2-6x2 3-5'")
    check("--plan", help="new circuits, such as '2-6x2 3-5'; semicolons separate stages")
    for add in (check, solve):
        add("--workers", type=int, metavar="N", help="cores to use (default: all)")
        add("--no-verify", dest="verify", action="store_false", help="skip the confirmation in pandapower")
    solve(
        "--method",
        metavar="NAME",
        help="recommended, milp, ndccga, dcga, pso, mabc, four-stage, nsga2 or random",
    )
    solve("--seed", type=int, metavar="N", help="default: 1")
    solve("--budget", type=int, metavar="OPFS", help="optimal power flows for the search")
    solve("--effort", type=float, metavar="FACTOR", help="on the length of the search and of the bound (default: 1)")
    solve("--max-time", type=float, metavar="SECONDS", help="for the whole run, confirmation included")
    solve(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="to give the MILP or the bound (default: it stops on counts)",
    )
    return parser


def _parameters(names: list[str]) -> str:
    """The parameters cell of each notebook, or how to see it."""
    cells = [f"parameters of {name}, for -p:\n{textwrap.indent(studies.parameters_cell(name), '  ')}" for name in names]
    return "\n\n".join(cells) or "`tep reproduce NAME --help` lists a notebook's parameters."


def _reproduce(names: list[str], parameters: Sequence[tuple[str, str]] = (), **options: Any) -> int:
    from tep.studies.runner.notebooks import NotebookError
    from tep.studies.runner.reproduce import reproduce

    try:
        folder = reproduce(names, parameters=dict(parameters), **options)
    except NotebookError as error:
        return _stop(str(error), FAILED)
    if "own_network" in names:
        from tep.planner.report.study import has_feasible_plan

        return 0 if has_feasible_plan(folder / "own_network") else 1
    return 0


def _answer(command: str, options: dict[str, Any], as_json: bool) -> int:
    path = options.pop("save", None)
    result = getattr(tep, command)(**options)
    print(json.dumps(record(result), allow_nan=False) if as_json else "\n".join(lines(result)))
    if path is not None:
        tep.save_case(result, path)
    if isinstance(result, OpfResult):
        return {"optimal": 0, "infeasible": 1, "failed": FAILED}[result.status]
    if isinstance(result, SolveResult) and not result.feasible:
        print(f"tep: {result.statement}", file=sys.stderr)
    if isinstance(result, SolveResult) and result.stopped_by == "interrupt":
        return INTERRUPTED
    return 0 if result.feasible else 1
