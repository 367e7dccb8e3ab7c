"""Known arrays. The figures come from vendors' and open projects' files, not from our own hardware."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from doa_tracking.geometry import from_angles
from doa_tracking.rig.bodies import Sphere
from doa_tracking.rig.microphones import Microphones


@dataclass(frozen=True)
class Preset:
    description: str
    microphones: Microphones
    channel_count: int
    """How many channels the device delivers."""
    first_channel: int = 0
    playback: tuple[int, ...] = ()
    """The channels on which it returns what it plays."""

    @property
    def channels(self) -> tuple[int, ...]:
        return tuple(range(self.first_channel, self.first_channel + len(self.microphones)))


def _flat(*millimetres: tuple[float, float]) -> Microphones:
    return Microphones.omni([(x / 1000, y / 1000, 0.0) for x, y in millimetres])


def _tetrahedron(radius: float) -> Microphones:
    """Front-left-up, front-right-down, back-left-down, back-right-up."""
    return Microphones.cardioids([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)], radius)


def _ambisonic(order: str, w_gain: float, dipole_gain: float) -> Microphones:
    gains = np.diag([w_gain, dipole_gain, dipole_gain, dipole_gain])
    return Microphones(np.zeros((4, 3)), gains[["WXYZ".index(letter) for letter in order]])


def _ball(radius: float, *degrees: tuple[float, float]) -> Microphones:
    """From each capsule's azimuth and elevation."""
    return Microphones.omni(radius * from_angles(*np.radians(degrees).T), Sphere())


_A, _B = 20.091, 48.504

# fmt: off
PRESETS: dict[str, Preset] = {
    "respeaker_usb_v2": Preset(
        "ReSpeaker USB Mic Array v2, 6-channel firmware", _flat((-32, 0), (0, -32), (32, 0), (0, 32)), 6, 1,
        playback=(5,)),
    "respeaker_xvf3800": Preset(
        "ReSpeaker XVF3800, 6-channel firmware", _flat((33, -33), (33, 33), (-33, 33), (-33, -33)), 6, 2),
    "respeaker_flex_circular": Preset(
        "reSpeaker Flex Circular-4, 6-channel firmware",
        _flat((22, -22), (22, 22), (-22, 22), (-22, -22)), 6, 2),
    "respeaker_flex_linear": Preset(
        "reSpeaker Flex Linear-4, 6-channel firmware",
        _flat((-49.5, 0), (-16.5, 0), (16.5, 0), (49.5, 0)), 6, 2),
    "respeaker_6mic": Preset(
        "ReSpeaker 6-Mic Circular Array (its driver may rotate the channels)",
        _flat((-23.2, 40.1), (-46.3, 0), (-23.2, -40.1), (23.2, -40.1), (46.3, 0), (23.2, 40.1)), 8,
        playback=(6, 7)),
    "respeaker_4mic_hat": Preset(
        "ReSpeaker 4-Mic Array for Raspberry Pi (its driver may rotate the channels)",
        _flat((-40.5, 0), (0, 40.5), (40.5, 0), (0, -40.5)), 4),
    "matrix_voice": Preset(
        "Matrix Voice",
        _flat((0, 0), (-38.13, 3.58), (-20.98, 32.04), (11.97, 36.38), (35.91, 13.32), (32.81, -19.77),
              (5, -37.97), (-26.57, -27.58)), 8),
    "matrix_creator": Preset(
        "Matrix Creator",
        _flat((_A, -_B), (-_A, -_B), (-_B, -_A), (-_B, _A), (-_A, _B), (_A, _B), (_B, _A), (_B, -_A)), 8),
    "minidsp_uma8": Preset(
        "miniDSP UMA-8, raw firmware",
        _flat((0, 0), (0, 43), (37, 21), (37, -21), (0, -43), (-37, -21), (-37, 21)), 8),
    "minidsp_uma16": Preset(
        "miniDSP UMA-16",
        _flat((21, -63), (63, -63), (21, -21), (63, -21), (21, 21), (63, 21), (21, 63), (63, 63), (-63, 63),
              (-21, 63), (-63, 21), (-21, 21), (-63, -21), (-21, -21), (-63, -63), (-21, -63)), 16),
    "ps_eye": Preset("PlayStation Eye", _flat((0, -30), (0, 10), (0, -10), (0, 30)), 4),
    "azure_kinect": Preset(
        "Azure Kinect (sources disagree on the order; run `doa-tracking check`)",
        _flat((0, 0), (-40, 0), (-20, 35), (20, 35), (40, 0), (20, -35), (-20, -35)), 7),
    "eigenmike_em32": Preset(
        "mh acoustics Eigenmike em32, on its rigid ball",
        _ball(0.042, (0, 21), (32, 0), (0, -21), (328, 0), (0, 58), (45, 35), (69, 0), (45, -35), (0, -58),
              (315, -35), (291, 0), (315, 35), (91, 69), (90, 32), (90, -31), (89, -69), (180, 21), (212, 0),
              (180, -21), (148, 0), (180, 58), (225, 35), (249, 0), (225, -35), (180, -58), (135, -35),
              (111, 0), (135, 35), (269, 69), (270, 32), (270, -32), (271, -69)), 32),
    "zylia_zm1": Preset(
        "Zylia ZM-1, on its rigid ball",
        _ball(0.049, (0, 90), (0.2, 48.1), (120.1, 48.1), (-119.9, 48.2), (-82.2, 19.4), (-37.6, 19.4),
              (37.9, 19.4), (82.3, 19.4), (157.9, 19.4), (-157.6, 19.4), (-142.1, -19.4), (-97.7, -19.4),
              (-22.1, -19.4), (22.4, -19.4), (97.8, -19.4), (142.4, -19.4), (-179.8, -48.1), (-59.9, -48.1),
              (60.1, -48.2)), 19),
    "nao_v4": Preset(
        "NAO with head 3.3 or 4.0: left, right, front, rear, in the Head frame",
        Microphones.omni([(-0.0195, 0.0606, 0.0331), (-0.0195, -0.0606, 0.0331), (0.0489, 0, 0.076),
                          (-0.046, 0, 0.0814)]), 4),
    "pepper": Preset(
        "Pepper: rear left, rear right, front left, front right, in the Head frame",
        Microphones.omni([(x, y, 0.2066) for x in (-0.0267, 0.0313) for y in (0.0343, -0.0343)]), 4),
    "ambeo": Preset("Sennheiser Ambeo VR, A-format", _tetrahedron(0.014), 4),
    "zoom_h3vr": Preset("Zoom H3-VR, A-format", _tetrahedron(0.012), 4),
    "ambix": Preset("First-order AmbiX: W Y Z X, SN3D", _ambisonic("WYZX", 1.0, 1.0), 4),
    "ambix_n3d": Preset("First-order ambisonics: W Y Z X, N3D", _ambisonic("WYZX", 1.0, 3**0.5), 4),
    "fuma": Preset("First-order FuMa: W X Y Z, with W at -3 dB", _ambisonic("WXYZ", 0.5**0.5, 1.0), 4),
}
# fmt: on
