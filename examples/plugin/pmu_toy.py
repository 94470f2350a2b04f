"""A driver and a file format as plug-ins. After `pip install examples/plugin`, try: pmu monitor toy:1"""

import struct
import time

import numpy as np

import pmu_app as pmu


class ToyBoard(pmu.Driver):
    """It computes its samples. A real driver would ask its device for them."""

    class Options(pmu.Options):
        hertz: float = 50.0

    def connect(self):
        self.rate, self.began, self.count = self.sample_rate or 3200, time.perf_counter(), 0
        return self.rate, ["L1", "L2", "L3"]

    def read(self):
        time.sleep(0.01)
        first, self.count = self.count, int((time.perf_counter() - self.began) * self.rate)
        t = np.arange(first, self.count)[:, None] / self.rate
        return 325.27 * np.cos(2 * np.pi * (self.options.hertz * t - np.arange(3) / 3))


def read_toy(file):
    """Four letters, the sample rate, and then rows of three voltages in kV."""
    _, rate = struct.unpack("<4sd", file.read(12))
    a, b, c = np.frombuffer(file.read(), "<f4").reshape(-1, 3).T
    return {"sample_rate": rate, "Va [kV]": a, "Vb [kV]": b, "Vc [kV]": c}


TOY_FORMAT = pmu.Format(read_toy, suffixes=(".toy",), signature=b"TOY1")
