"""The first page of a calibration: the wiring, the instruments, and where the profile goes."""

import math
from pathlib import Path

import platformdirs
from PyQt6.QtWidgets import (
    QFormLayout,
    QLabel,
    QLineEdit,
    QSpinBox,
    QWidget,
)

from calibration.profile import ChannelErrors
from drivers.choice import is_none
from drivers.errors import InputError
from drivers.simulated.bench import NAME as SIMULATED_BENCH
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import BENCH_LABELS
from pmu_app.gui.dialogs.file_dialogs import ask_where
from pmu_app.gui.dialogs.forms import parse_number
from pmu_app.gui.dialogs.wiring_picture import WiringPicture
from pmu_app.gui.theme import Theme
from pmu_app.jobs.calibration import DEFAULT_MAX_RMS, BenchJob
from pmu_app.jobs.monitor import Monitor
from pmu_app.settings.model import Settings
from pmu_app.settings.source_names import is_hardware, source_name

_SAFETY = "Disconnect the inputs from the mains first. Monitoring of the device stops while it is calibrated."
_PROBES = "Take the current probes off, and wire each of their inputs beside the voltage input of its phase."
CALIBRATE, VERIFY, TEST = TASKS = "Calibrate", "Verify, and change nothing", "Test another PMU"
_LABORATORY = "The limits and the certificate's details are under Settings…, Laboratory."
_HINTS = {
    CALIBRATE: _LABORATORY,
    VERIFY: f"The device is judged through its profile in use. {_LABORATORY}",
    TEST: "Wire three outputs to both the PMU and the inputs. Those need a profile, a PPS, and the PMU's ratio.",
}


def _unused_profile() -> Path:
    folder = platformdirs.user_documents_path()
    folder = folder if folder.is_dir() else Path.home()
    paths = (folder / f"calibration-{number}.toml" for number in range(1, 10_000))
    return next(path for path in paths if not path.exists() and not path.with_suffix(".html").exists())


class BenchForm(QWidget):
    def __init__(self, theme: Theme, monitor: Monitor) -> None:
        super().__init__()
        self._monitor, is_real = monitor, is_hardware(monitor.name)
        self.task = widgets.choice({each: each for each in TASKS}, CALIBRATE, self._choose_task)
        self.device = widgets.open_choice("sim", "sim:gain_percent=1.2,time_us=40", "c37://HOST:4712?id=1")
        self.pmu_class = widgets.choice({"P": "P", "M": "M"}, "P", lambda _: None)
        self.source = widgets.open_choice(monitor.name if is_real else SIMULATED_BENCH, SIMULATED_BENCH, monitor.name)
        self.generator = widgets.open_choice(
            "manual" if is_real else "sim", "manual", "sim", "TCPIP0::HOST::5025::SOCKET", "ni:Dev1/ao0"
        )
        self.meter = widgets.open_choice("", "manual", "TCPIP0::HOST::5025::SOCKET")
        self.outputs = QSpinBox()
        self.outputs.setRange(1, 3)
        self.profile = QLineEdit(str(_unused_profile()))
        run = self._monitor.controller.run
        profile = run.source.profile if run else None
        applied = profile.channel[0] if profile and profile.channel else ChannelErrors()
        probe = profile.current[0] if profile and profile.current else None
        self._applied_ratios = (applied.transformer_ratio, probe.transformer_ratio if probe else 1.0)
        self.numbers = {
            BENCH_LABELS["--max-rms"]: QLineEdit(f"{DEFAULT_MAX_RMS:g}"),
            BENCH_LABELS["--reference-rms"]: QLineEdit(),
            BENCH_LABELS["--reference-frequency"]: QLineEdit(),
            BENCH_LABELS["--rms-uncertainty"]: QLineEdit(),
            BENCH_LABELS["--transformer-ratio"]: QLineEdit(f"{applied.transformer_ratio:.12g}"),
            BENCH_LABELS["--transformer-phase"]: QLineEdit(f"{applied.transformer_phase_error:.12g}"),
            BENCH_LABELS["--probe-ratio"]: QLineEdit(f"{probe.transformer_ratio:.12g}" if probe else ""),
            BENCH_LABELS["--probe-phase"]: QLineEdit(f"{probe.transformer_phase_error:.12g}" if probe else ""),
        }
        form, self._where = QWidget(), widgets.row((self.profile, 1), widgets.button("…", self._browse))
        self._hint = widgets.label(wraps=True)
        rows = QFormLayout(form)
        for name, editor in (
            ("Task", self.task), (BENCH_LABELS["--device"], self.device), ("Its class", self.pmu_class),
            ("Source", self.source), (BENCH_LABELS["--generator"], self.generator),
            (BENCH_LABELS["--generator-channels"], self.outputs), (BENCH_LABELS["--meter"], self.meter),
            *self.numbers.items(),
            ("Save the profile as", self._where),
        ):  # fmt: skip
            rows.addRow(name, editor)
        for editor in self.numbers.values():
            editor.setPlaceholderText("optional")
        self._rows, self._probes = rows, widgets.label(_PROBES, wraps=True)
        self.source.currentTextChanged.connect(self._show_rows)
        picture = WiringPicture(theme)
        self.outputs.valueChanged.connect(picture.show_outputs)
        self.problem = widgets.label(wraps=True, bold=True)
        side = widgets.column(
            widgets.label("Wiring", bold=True),
            picture,
            widgets.label(_SAFETY, wraps=True),
            self._probes,
            self._hint,
            None,
        )
        self._show_rows()
        side.setFixedWidth(picture.width())
        widgets.put_inside(self, widgets.column((widgets.row(side, (form, 1)), 1), self.problem))

    def job(self) -> BenchJob:
        """Raises InputError for a field that is no fit number."""
        limit, rms, frequency, uncertainty, ratio, phase, probe_ratio, probe_phase = (
            parse_number(name, editor.text().strip())
            if editor.text().strip() and self._rows.isRowVisible(editor)
            else None
            for name, editor in self.numbers.items()
        )
        if not all(0 < value < 1e9 for value in (limit, rms, frequency) if value is not None):
            raise InputError("Voltages and frequencies must be positive.")
        source, generator, meter = (box.currentText().strip() for box in (self.source, self.generator, self.meter))
        meter *= self._rows.isRowVisible(self.meter)
        return BenchJob(
            source, generator, self.outputs.value(), limit, meter or None,
            rms, frequency, uncertainty,
            transformer_ratio=(1.0 if ratio is None else ratio,), transformer_phase=(phase or 0.0,),
            probe_ratio=() if probe_ratio is None else (probe_ratio,), probe_phase=(probe_phase or 0.0,),
            is_verification=self.task.currentText() == VERIFY,
        )  # fmt: skip

    def scales(self, job: BenchJob, settings: Settings) -> tuple[dict[str, list[float]], str]:
        """The scales that go with the new profile, and sentences on what becomes of the present ones."""
        scales, notes = {}, []
        for key, ratio, applied, words in (
            ("scale", job.transformer_ratio, self._applied_ratios[0], ("transformer", "scale")),
            ("current_scale", job.probe_ratio, self._applied_ratios[1], ("probe", "current scale")),
        ):
            # A ratio that is new takes the place of the scale, which stood for the same transformer.
            is_replaced, scale = ratio not in ((), (1.0,)) and applied == 1, getattr(settings, key)
            scales[key] = [math.copysign(1, factor) if is_replaced else factor for factor in scale]
            fate = "The {} ratio takes the place of the {} of {}." if is_replaced else "The {1} of {2} stays on top."
            if any(abs(factor) != 1 for factor in scale):
                notes.append(fate.format(*words, " ".join(f"{factor:.12g}" for factor in scale)))
        return scales, " ".join(notes)

    def _choose_task(self, task: str) -> None:
        self.outputs.setValue(3 if task == TEST else 1)
        self._show_rows()

    def _show_rows(self) -> None:
        currents = self._monitor.setups.settings_for(source_name(self.source.currentText().strip())).currents
        task = self.task.currentText()
        has_currents, is_test = bool(currents) and not is_none(currents) and task != TEST, task == TEST
        self._probes.setVisible(has_currents)
        self._hint.setText(_HINTS[task])
        shown: dict[QWidget, bool] = {self.device: is_test, self.pmu_class: is_test, self.meter: not is_test}
        for options, is_shown in (
            (("--reference-rms", "--reference-frequency", "--rms-uncertainty"), not is_test),
            (("--transformer-ratio", "--transformer-phase"), task == CALIBRATE),
            (("--probe-ratio", "--probe-phase"), has_currents and task == CALIBRATE),
        ):
            shown |= {self.numbers[BENCH_LABELS[option]]: is_shown for option in options}
        for editor, is_shown in shown.items():
            self._rows.setRowVisible(editor, is_shown)
        if isinstance(label := self._rows.labelForField(self._where), QLabel):
            label.setText("Save the profile as" if task == CALIBRATE else "Save the report as")
        path = Path(self.profile.text().strip() or "profile")
        if path.suffix in (".toml", ".html"):
            self.profile.setText(str(path.with_suffix(self._suffix)))

    @property
    def _suffix(self) -> str:
        return ".toml" if self.task.currentText() == CALIBRATE else ".html"

    def _browse(self) -> None:
        try:
            if path := ask_where(self, "Save as", str(self.profile_path())):
                self.profile.setText(str(path))
        except InputError as error:
            self.problem.setText(str(error))

    def profile_path(self) -> Path:
        """That of the report, for a task that makes no profile."""
        name = self.profile.text().strip() or "profile"
        return Path(name if name.endswith(self._suffix) else f"{name}{self._suffix}").expanduser()
