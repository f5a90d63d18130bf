import numpy as np

from sodarcal_station.transponder.session import Loopback


def test_a_probe_that_is_still_on_its_way_is_not_taken_for_the_next():
    """Two overruns in quick succession start two measurements."""
    block, delay = 512, 3 * 512
    cable = np.zeros(40 * block, np.float32)
    loopback = Loopback(16000)
    for at in range(0, len(cable) - delay - block, block):
        if at == 2 * block:
            loopback = Loopback(16000)
            cable *= 1.01  # so that no tie decides
        loopback.exchange(cable[at : at + block], cable[at + delay : at + delay + block])
    assert loopback.delay_frames() == delay
