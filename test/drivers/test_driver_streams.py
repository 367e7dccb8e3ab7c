import dataclasses

import numpy as np
import pytest
from driver_support import EPOCH, RATE, array_of, messages, messages_for, noise

from doa_tracking.errors import UserError
from doa_tracking.io.drivers import AudioStream, info_topic
from doa_tracking.io.drivers.sample_clock import SampleClock
from doa_tracking.io.messages import MalformedMessage

STATED = {"sample_rate": RATE}
MONO = {"topic": [f"/audio/channel{n}" for n in range(4)], "format": STATED}


def feed(stream, entries):
    return [block for _, arrival, message in entries for block in stream.add(0, message, arrival)]


@pytest.mark.parametrize("layout", ["ours", "bare", "stamped", "typed", "frame"])
def test_every_layout_gives_the_samples_and_the_time_of_the_first(layout):
    samples = noise(3.2)
    blocks = feed(AudioStream(array_of(format=STATED)), messages_for(layout).blocks(layout, samples))
    np.testing.assert_array_equal(np.vstack([block.samples for block in blocks]), samples / 32768)
    np.testing.assert_allclose([block.t - EPOCH for block in blocks], np.arange(100) * 0.032, atol=1e-4)
    assert {(block.array, block.sample_rate) for block in blocks} == {("a", RATE)}


@pytest.mark.parametrize(
    ("dtype", "half"), [("float32", 0.5), ("int32", 2**30), ("int16", 2**14), ("int8", 64), ("uint8", 192)]
)
def test_each_typed_array_is_scaled(dtype, half):
    message = messages("mgonzs13").typed(EPOCH, np.full((8, 4), half, dtype))
    (block,) = AudioStream(array_of()).add(0, message, 0.0)
    assert block.samples.tolist() == [[0.5] * 4] * 8


def test_a_header_left_at_zero_counts_as_no_stamp():
    (block,) = AudioStream(array_of(format=STATED)).add(0, messages().stamped(0.0, noise(0.1)), 50.0)
    assert block.t == pytest.approx(49.9)


def test_bare_bytes_wait_for_audio_info_and_say_how_not_to():
    stream, message = AudioStream(array_of(topic="/m/audio")), messages().bare(0, noise(0.1).astype("<i4"))
    with pytest.raises(UserError, match=r"none has come on /m/audio_info.*`format: \{sample_rate"):
        stream.add(0, message, 1.0)
    stream.describe(0, messages().info(sample_format="S32LE"))
    assert stream.add(0, message, 2.0)[0].samples.shape == (1600, 4)
    assert [info_topic(topic) for topic in ("audio", "/audio", "a/b")] == [
        "audio_info",
        "/audio_info",
        "a/audio_info",
    ]


def test_mp3_is_refused_by_its_info_and_by_its_bytes():
    described = AudioStream(array_of())
    described.describe(0, messages().info(coding="mp3"))
    frame = np.array([0xFF, 0xF3, 0xC8] + [0] * 573, np.uint8)  # 128 kbit/s at 16 kHz
    for stream, data in ((described, noise(0.1)), (AudioStream(array_of(format=STATED)), frame)):
        with pytest.raises(UserError, match=r"MP3.*format:=wave"):
            stream.add(0, messages().bare(0, data), 1.0)


@pytest.mark.parametrize("layout", ["bare", "stamped"])
@pytest.mark.parametrize(
    ("sent", "stated", "hint"),
    [
        (noise(4).astype("<i4"), STATED, "sample_format: S32LE"),
        (noise(4, 6), STATED, "channel_count: 6"),
        (noise(4), {"sample_rate": 48000}, "sample_rate: 16000"),
        (noise(4), {**STATED, "sample_format": "S16BE"}, "the sample format is wrong"),
        (noise(4).astype("<f4") / 32768, {**STATED, "sample_format": "S32LE"}, "the sample format is wrong"),
        (noise(4).astype("<i4") << 20, {**STATED, "sample_format": "F32LE"}, "the sample format is wrong"),
    ],
)
def test_a_wrongly_stated_format_is_named(layout, sent, stated, hint):
    with pytest.raises(UserError, match=hint):
        feed(AudioStream(array_of(format=stated)), messages().blocks(layout, sent))


def test_lost_messages_clipping_and_offsets_are_not_taken_for_a_wrong_format():
    speech = np.cumsum(noise(6).astype(float), axis=0)
    for samples in (noise(6) + 16000, np.clip(speech - speech.mean(0), -32768, 32767), noise(6) * 0):
        entries = messages().blocks("stamped", samples.astype("<i2"))
        del entries[::4]
        assert len(feed(AudioStream(array_of(format=STATED)), entries)) == len(entries)


@pytest.mark.parametrize(
    ("keys", "message", "kind", "text"),
    [
        (
            {"preset": "respeaker_usb_v2"},
            messages().frame(1, noise(0.1, 1)),
            UserError,
            "expected 6 channels, found 1",
        ),
        (
            {"format": {"sample_rate": 48000}},
            messages().frame(1, noise(0.1)),
            UserError,
            "48000`, but.*16000 Hz",
        ),
        (
            {},
            messages().frame(1, noise(0.1), "signed_32"),
            MalformedMessage,
            "expected 25600 bytes.*found 12800",
        ),
        ({}, messages().frame(1, noise(0.1), "mulaw"), UserError, "unknown sample format 'mulaw'"),
        ({}, messages().ours(1, noise(0)), MalformedMessage, "no audio"),
        (
            {},
            dataclasses.replace(messages().ours(1, noise(0.1)), channel_count=0),
            MalformedMessage,
            "no audio",
        ),
        ({"format": STATED}, messages().bare(1, noise(0.1)[:3, :3]), MalformedMessage, "18 bytes.*bit depth"),
        ({}, messages().odas(1, []), UserError, "odas_topic"),
        ({}, messages().make("std_msgs/String", "hello"), UserError, "String is no audio message"),
        (MONO, messages().frame(1, noise(0.1)), UserError, "expected 1 channel.*found 4"),
    ],
)
def test_a_bad_message_names_its_array_and_cause(keys, message, kind, text):
    with pytest.raises(kind, match=f"array 'a'.*{text}"):
        AudioStream(array_of(**keys)).add(0, message, 1.0)


def stamps(arrivals, clock=None):
    clock = clock or SampleClock()
    return np.array([clock.stamp(arrival, 0.064) for arrival in arrivals])


@pytest.mark.parametrize("drift", [-200e-6, 0.0, 200e-6])
def test_stamps_follow_a_drifting_card_through_jitter_for_an_hour(drift):
    starts = EPOCH + np.arange(56_000) * 0.064 * (1 + drift)
    delays = np.random.default_rng(0).exponential(0.005, len(starts))
    found = stamps(np.maximum.accumulate(starts + 0.064 + delays))
    assert np.abs(found - starts)[100:].max() < 0.005
    assert np.abs(np.diff(found) - 0.064).max() < 0.0005


def test_a_stalled_receiver_is_no_gap():
    starts = np.arange(200) * 0.064
    arrivals = starts + 0.064
    arrivals[50:80] = arrivals[80]
    np.testing.assert_allclose(stamps(arrivals), starts, atol=1e-6)


@pytest.mark.parametrize("lost", [1, 100])
def test_lost_blocks_are_found_and_counted(lost):
    starts, clock = np.delete(np.arange(300) * 0.064, range(50, 50 + lost)), SampleClock()
    np.testing.assert_allclose(stamps(starts + 0.064, clock)[62:], starts[62:], atol=0.002)
    assert clock.lost_s == pytest.approx(lost * 0.064, abs=0.002)


def test_stamps_follow_a_clock_that_is_set_back():
    starts = np.tile(np.arange(100) * 0.064, 2)
    np.testing.assert_allclose(stamps(starts + 0.064), starts, atol=1e-6)


def join(absent=lambda period, channel: False, delay=lambda period, channel: 0.0):
    """Each sample holds its period's number. Returns the stream, and each block's numbers by channel."""
    stream, rows = AudioStream(array_of(**MONO)), []
    for period, channel in np.ndindex(80, 4):
        if not absent(period, channel):
            arrival = EPOCH + 0.064 * period + 0.0005 * channel + delay(period, channel)
            blocks = stream.add(channel, messages().bare(0, np.full(1024, period + 1, "<i2")), arrival)
            rows += [(block.samples[0] * 32768 - 1).astype(int).tolist() for block in blocks]
    return stream, rows


def test_mono_topics_line_up_though_they_start_apart():
    _, rows = join(absent=lambda period, channel: period < 2 * channel)
    assert rows == [[period] * 4 for period in range(6, 80)]


@pytest.mark.parametrize("channel", range(4))
def test_mono_topics_stay_in_line_after_a_lost_message(channel):
    stream, rows = join(absent=lambda *message: message == (20, channel))
    assert rows == [[period] * 4 for period in range(80) if period != 20]
    assert stream.losses["unpaired messages"] == 3


def test_a_driver_held_up_between_two_channels_loses_nothing():
    _, rows = join(delay=lambda period, channel: 0.04 * (period == 20 and channel >= 2))
    assert rows == [[period] * 4 for period in range(80)]


def test_a_mono_topic_that_sent_one_early_message_holds_nothing_up():
    _, rows = join(absent=lambda period, channel: (period == 0) != (channel == 2))
    assert rows == [[period, period, -1, period] for period in range(1, 79)]


def test_a_mono_topic_that_stops_is_silent_until_it_returns():
    stream, rows = join(absent=lambda period, channel: channel == 2 and period >= 20)
    assert stream.silent_topics == ["/audio/channel2"]
    assert rows[-1] == [78, 78, -1, 78]
    stream, rows = join(absent=lambda period, channel: channel == 2 and 20 <= period < 60)
    assert not stream.silent_topics
    assert rows[-20:] == [[period] * 4 for period in range(60, 80)]
