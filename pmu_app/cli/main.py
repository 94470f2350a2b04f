"""The entry point. Commands are imported on use, so that `pmu --help` answers at once."""

import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from drivers.errors import DeviceError, InputError
from pmu_app.cli import console
from pmu_app.cli.arguments import parse_arguments
from pmu_app.cli.windows_console import end_cleanly_when_closed
from pmu_app.engine.problems import describe_error


def main(argv: Sequence[str] | None = None) -> int:
    console.prepare_streams(owns_process=argv is None)
    if argv is None:
        end_cleanly_when_closed()
    # The matrices are small. A pool of BLAS threads would only spin, and take a core from acquisition.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return console.FAILED
    if arguments.debug:
        logging.basicConfig()
        logging.getLogger("pmu_app").setLevel(logging.DEBUG)
    try:
        status: int = _import_command(arguments.command, owns_process=argv is None).run(arguments)
        sys.stdout.flush()
    except InputError as error:
        console.error(str(error))
        return console.BAD_INPUT
    except DeviceError as error:
        console.error(str(error))
        return console.FAILED
    except KeyboardInterrupt:
        console.error("Interrupted.")
        return console.FAILED
    except BrokenPipeError:
        # The reader has gone, as `head` does.
        console.discard_stdout()
        return console.DONE
    except Exception as error:
        if arguments.debug:
            raise
        console.error(describe_error(error))
        return console.FAILED
    return status


def _import_command(name: str, owns_process: bool) -> ModuleType:
    """Imports make many lasting objects and no garbage, so searching them for it would only slow the start."""
    if not owns_process:
        return importlib.import_module(f"pmu_app.cli.{name}")
    gc.disable()
    try:
        return importlib.import_module(f"pmu_app.cli.{name}")
    finally:
        gc.freeze()
        gc.enable()
