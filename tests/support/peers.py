"""Results from independent libraries."""

import numpy as np
from daqopen.channelbuffer import AcqBuffer
from pqopen.powersystem import PowerSystem


def pqopen_power(volts, amps, rate, nominal_frequency=50):
    """The mean of its total active power, after its first half second."""
    buffers = [AcqBuffer() for _ in range(6)]
    peer = PowerSystem(buffers[0], rate, nominal_frequency=nominal_frequency, nper=nominal_frequency // 5)
    for voltage, current in zip(buffers[:3], buffers[3:], strict=True):
        peer.add_phase(voltage, current)
    for block in np.array_split(np.hstack([volts, amps]), len(volts) // (rate // 10)):
        for buffer, column in zip(buffers, block.T, strict=True):
            buffer.put_data(column)
        peer.process()
    powers, _ = peer.output_channels["P"].read_data_by_acq_sidx(rate // 2, len(volts))
    assert len(powers) > 5
    return powers.mean()
