"""Puts the commands together, and turns failures into one message and an exit code."""

import atexit
import gc
import importlib
import io
import logging
import os
import sys
from typing import Annotated, NoReturn

import typer

from cdnlab.cli.output import Messages
from cdnlab.errors import OUT_OF_MEMORY, InputError, PluginError, StoreError, is_out_of_memory
from cdnlab.report.text import plain

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_COMMANDS = (
    *("run", "place", "size", "inspect", "convert", "list", "report", "reproduce"),
    *("validate", "shell", "doctor", "plugin"),
)
"""Each has a module of its name."""


def build_app(first_word: str = "") -> typer.Typer:
    """Declaring a command takes a few milliseconds, so one that is named is the only one."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        callback=_root,
    )
    for name in [first_word] if first_word in _COMMANDS else _COMMANDS:
        module = importlib.import_module(f"cdnlab.cli.{name}")
        if name == "plugin":
            app.add_typer(module.app, name=name)
        else:
            command = getattr(module, "list_plugins" if name == "list" else name)
            app.command(name, cls=getattr(module, "RunCommand", None))(command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cdnlab {version('cdnlab')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Compare CDN placement, redirection and eviction policies."""


def main() -> None:
    # The collector would search every object once more on the way out.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log, messages = logging.getLogger("cdnlab"), Messages()
    log.setLevel(logging.INFO)
    log.addHandler(messages)
    try:
        build_app(*sys.argv[1:2])(prog_name="cdnlab")
    except InputError as error:
        _fail(str(error), _BAD_INPUT)
    except (PluginError, StoreError) as error:
        _fail(str(error), _FAILED)
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        _fail(OUT_OF_MEMORY, _FAILED)
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            print("interrupted", file=sys.stderr, flush=True)
            # The compiler's thread may still be inside LLVM, where a normal exit can crash.
            os._exit(_INTERRUPTED)
        raise
    finally:
        log.removeHandler(messages)


def _fail(message: str, code: int) -> NoReturn:
    print(f"error: {plain(message)}", file=sys.stderr)
    sys.exit(code)
