"""`pmu calibrate`"""

import contextlib
import shutil
import sys
from argparse import Namespace
from collections.abc import Iterator

from calibration.bench import report
from calibration.verdicts import Verdict
from drivers.errors import DeviceError, InputError
from pmu_app.cli import console
from pmu_app.cli.options import settings_from
from pmu_app.engine.problems import printable
from pmu_app.engine.warm_up import announcing_compilation
from pmu_app.jobs.calibration import NO_OPERATOR, BenchJob, Operator, calibrate
from pmu_app.outputs.paths import check_outputs


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments, arguments.source)
    if not (arguments.output or arguments.verify):
        raise InputError("Give --output for the profile, or --verify to check the device and change nothing.")
    check_outputs([arguments.output, arguments.report], [arguments.config])
    transformers = (
        arguments.transformer_ratio,
        arguments.transformer_phase,
        arguments.probe_ratio,
        arguments.probe_phase,
    )
    job = BenchJob(
        arguments.source,
        arguments.generator,
        arguments.generator_channels,
        arguments.max_rms,
        arguments.meter,
        arguments.reference_rms,
        arguments.reference_frequency,
        arguments.rms_uncertainty,
        arguments.frequency_uncertainty,
        tuple(arguments.transformer_ratio or [1.0]),
        tuple(arguments.transformer_phase or [0.0]),
        tuple(arguments.probe_ratio or ()),
        tuple(arguments.probe_phase or [0.0]),
        not any(transformers),
        arguments.verify,
    )
    with terminal_operator(job) as operator:
        calibration = calibrate(job, settings, operator, arguments.output, arguments.report)
    if arguments.json:
        console.print_json(report.as_json(calibration))
    else:
        print(printable(report.as_text(calibration)))
    if arguments.verify:
        return console.DONE if calibration.verdict is Verdict.PASS else console.FAILED
    if not calibration.passed:
        console.error(f"The errors that remain are beyond the limits, so {arguments.output} was not written.")
        return console.FAILED
    console.say(f"Wrote {arguments.output}. Use it with --calibration.")
    return console.DONE


@contextlib.contextmanager
def terminal_operator(job: BenchJob | None) -> Iterator[Operator]:
    def ask(question: str) -> str:
        console.say(f"{question} Then press Enter.")
        if not (answer := sys.stdin.readline()):
            raise DeviceError(NO_OPERATOR)
        return answer

    def show(reading: str) -> None:
        if sys.stderr.isatty():
            width = shutil.get_terminal_size().columns - 1
            print(f"\r{printable(reading):{width}.{width}}\r", end="", file=sys.stderr, flush=True)

    with console.interruptible(), announcing_compilation(console.say), contextlib.ExitStack() as stack:
        # A bar would draw over the questions.
        asks = job is not None and "manual" in (job.generator, job.meter)
        progress = (lambda *_: None) if asks else stack.enter_context(console.progress_bar())
        yield Operator(ask, console.say, progress, show=show)
