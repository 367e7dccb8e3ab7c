import io

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from doa_tracking.errors import UserError
from doa_tracking.io.pcm import decode, encoding_named, is_mp3

# A name, and its bits, bytes, sign and byte order.
INTEGERS = [
    ("S8", 8, 1, True, "little"),
    ("U8", 8, 1, False, "little"),
    ("S16LE", 16, 2, True, "little"),
    ("s16be", 16, 2, True, "big"),
    ("S24LE", 24, 3, True, "little"),
    ("S24BE", 24, 3, True, "big"),
    ("S24_3LE", 24, 3, True, "little"),
    ("S24_LE", 24, 4, True, "little"),
    ("S24_32BE", 24, 4, True, "big"),
    ("S32LE", 32, 4, True, "little"),
    *[
        (f"{sign}_{name}", bits, size, sign == "signed", "little")
        for sign in ("signed", "unsigned")
        for name, bits, size in [
            ("8", 8, 1),
            ("16", 16, 2),
            ("24", 24, 3),
            ("padded_24", 24, 4),
            ("32", 32, 4),
        ]
    ],
]


@pytest.mark.parametrize(("name", "bits", "size", "signed", "order"), INTEGERS)
@settings(derandomize=True, max_examples=15, deadline=None)
@given(shares=st.lists(st.floats(-1, 0.99), min_size=4, max_size=4))
def test_integers_decode_to_their_share_of_full_scale(name, bits, size, signed, order, shares):
    full = 2 ** (bits - 1)
    values = [-full, full - 1, *(int(share * full) for share in shares)]
    data = b"".join(
        (value + (0 if signed else full)).to_bytes(size, order, signed=signed) for value in values
    )
    samples = decode(np.frombuffer(data, np.uint8), encoding_named(name), 2)
    assert samples.dtype == np.float32
    np.testing.assert_allclose(samples, np.reshape(values, (3, 2)) / full, atol=1e-7)


def test_the_padding_of_24_bits_need_not_repeat_the_sign():
    data = np.array([0x00, 0x00, 0xC0, 0x00], np.uint8)
    assert decode(data, encoding_named("signed_padded_24"), 1) == -0.5


@pytest.mark.parametrize(("name", "dtype"), [("float", "<f4"), ("double", "<f8"), ("F32BE", ">f4")])
def test_floats_keep_their_values(name, dtype):
    data = np.array([0.25, -1.5], dtype).view(np.uint8)
    assert decode(data, encoding_named(name), 2).tolist() == [[0.25, -1.5]]


def test_an_unknown_format_lists_the_usual_ones():
    with pytest.raises(UserError, match=r"'S17'.*S16LE"):
        encoding_named("S17")


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 48000])
def test_a_real_encoders_mp3_is_recognised(rate):
    if "MP3" not in soundfile.available_formats():
        pytest.skip("this libsndfile cannot write MP3")
    file = io.BytesIO()
    soundfile.write(file, np.random.default_rng(0).normal(0, 0.1, rate // 2), rate, format="MP3")
    assert is_mp3(np.frombuffer(file.getvalue(), np.uint8))


def test_pcm_that_starts_like_mp3_is_not_taken_for_it():
    data = np.random.default_rng(0).integers(0, 256, 2048).astype(np.uint8)
    data[:3] = [0xFF, 0xFB, 0x90]
    assert not is_mp3(data)
    assert not is_mp3(np.full(2048, 0xFF, np.uint8))
    assert not is_mp3(np.zeros(0, np.uint8))
