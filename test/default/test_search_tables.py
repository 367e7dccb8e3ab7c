"""The search's maps, whether or not its tables are factored, against beams that are steered one by one."""

import numpy as np
import pytest

from doa_tracking.estimators.direct_path.bands import BAND_BINS
from doa_tracking.estimators.direct_path.search import Search, packed_outer
from doa_tracking.geometry import from_angles
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.presets import PRESETS

FREQUENCIES = 125.0 * np.arange(2, 58)
RINGS = {
    f"{count} on a radius of {radius} m": Microphones.omni(
        radius * from_angles(np.arange(count) * 6.3 / count, 0)
    )
    for count, radius in [(2, 0.02), (3, 0.005), (4, 0.06), (4, 0.1), (4, 0.14), (6, 0.03), (7, 0.03)]
}
ARRAYS = RINGS | {
    name: PRESETS[name].microphones for name in ("respeaker_usb_v2", "ambix", "ambeo", "ps_eye")
}


@pytest.mark.parametrize("name", ARRAYS)
def test_a_map_is_the_power_of_a_beam_in_each_direction(name):
    microphones, rng = ARRAYS[name], np.random.default_rng(0)
    search = Search(microphones, FREQUENCIES, 343.0)
    beams = microphones.steering(FREQUENCIES, search.grid, 343.0) @ search.whitener.swapaxes(1, 2)
    beams /= np.linalg.norm(beams, axis=-1, keepdims=True)
    heard = rng.normal(size=(len(FREQUENCIES), 1, len(microphones), 2)) @ [1, 1j]
    heard /= np.linalg.norm(heard, axis=-1, keepdims=True)
    powers = np.abs((beams.conj() * heard).sum(-1)) ** 2

    shapes, bands = packed_outer(heard).astype("f"), np.arange(len(FREQUENCIES) // BAND_BINS)
    per_band = search.maps(shapes.reshape(len(bands), -1) / BAND_BINS, bands, search.table)
    np.testing.assert_allclose(per_band, powers.reshape(len(bands), BAND_BINS, -1).mean(1), atol=1e-4)
    np.testing.assert_allclose(search.broadband(shapes / len(shapes))[0], powers.mean(0), atol=1e-4)


def test_small_arrays_have_small_tables_and_others_keep_theirs():
    small, wide, many = (
        Search(ARRAYS[name], FREQUENCIES, 343.0)
        for name in ("respeaker_usb_v2", "4 on a radius of 0.14 m", "7 on a radius of 0.03 m")
    )
    assert small.table.shape[2] < len(small.grid) / 4
    assert wide.smooth_maps is None and many.smooth_maps is None
