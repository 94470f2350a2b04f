"""The first screen: frequency and amplitudes, with the phasors and the waveform beside them."""

from pmu_app.gui import widgets
from pmu_app.gui.views.phasors import PhasorView
from pmu_app.gui.views.trends import TrendView
from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.gui.views.waveform import WaveformView

# The small plots need no more than every few frames.
_SIDE_EVERY = 3


class Overview(View):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.trends = TrendView(scene, scene.strips("Overview"))
        self.phasors, self.waveform = PhasorView(scene), WaveformView(scene)
        self._frames = 0
        side = widgets.column((self.phasors, 2), (self.waveform, 2 + scene.has_power))
        splitter = widgets.splitter(self.trends, side, (3000, 1000))
        widgets.put_inside(self, widgets.column(splitter, margin=2))

    def refresh(self) -> None:
        self.trends.refresh()
        if self._frames % _SIDE_EVERY == 0:
            self.phasors.refresh()
            self.waveform.refresh()
        self._frames += 1

    def table(self) -> Table:
        return self.trends.table()
