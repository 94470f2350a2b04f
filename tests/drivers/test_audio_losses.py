"""Windows' sound interfaces report no overflow, so losses are found from the times at which the blocks come."""

import numpy as np
import pytest

from drivers.audio.portaudio_program import LossWatch

RATE, FRAMES, BUFFER_S = 48_000, 480, 0.1


def numbered(pause_s, lost, burst, seed):
    """Blocks of 10 ms come in bursts, a little late, from a card that is 80 ppm slow. At 3 s the process is held up.

    Returns the true first frame of each block that goes on, less the number that it was given.
    """
    random, watch, errors, now = np.random.default_rng(seed), LossWatch(RATE, BUFFER_S), [], 0.0
    # The buffer keeps its oldest blocks.
    first_lost = 300 + round(BUFFER_S * RATE / FRAMES)
    for block in (block for block in range(800) if not first_lost <= block < first_lost + lost):
        due = (block // burst + 1) * burst * FRAMES / RATE * (1 + 80e-6)
        now = max(now + 1e-5, due + random.exponential(0.001), (3 + pause_s) * (block >= 300))
        errors += [int(data) * FRAMES - first for first, data in watch.take(b"%d" % block, FRAMES, now)]
    return np.array(errors)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("burst", [1, 5])
@pytest.mark.parametrize("lost", [1, 2, 4])
def test_a_loss_of_a_cycle_or_less_is_counted_where_it_happened(lost, burst, seed):
    errors = numbered(BUFFER_S + lost * FRAMES / RATE + 0.01, lost, burst, seed)
    assert len(errors) > 760
    assert np.abs(errors).max() < 0.002 * RATE


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("pause_s", "burst"), [(0, 1), (0.09, 1), (0.09, 5), (0, 10)])
def test_a_pause_that_the_buffer_has_bridged_loses_nothing(pause_s, burst, seed):
    assert numbered(pause_s, 0, burst, seed).tolist() == [0] * 800
