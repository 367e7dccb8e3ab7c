"""Known arrays. The figures come from vendors' and open projects' files, not from our own hardware."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from doa_tracking.rig.microphones import Microphones


@dataclass(frozen=True)
class Preset:
    description: str
    microphones: Microphones
    channel_count: int
    """How many channels the device delivers."""
    first_channel: int = 0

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


_A, _B = 20.091, 48.504

# fmt: off
PRESETS: dict[str, Preset] = {
    "respeaker_usb_v2": Preset(
        "ReSpeaker USB Mic Array v2, 6-channel firmware", _flat((-32, 0), (0, -32), (32, 0), (0, 32)), 6, 1),
    "respeaker_xvf3800": Preset(
        "ReSpeaker XVF3800, 6-channel firmware", _flat((33, -33), (33, 33), (-33, 33), (-33, -33)), 6, 2),
    "respeaker_6mic": Preset(
        "ReSpeaker 6-Mic Circular Array",
        _flat((-23.2, 40.1), (-46.3, 0), (-23.2, -40.1), (23.2, -40.1), (46.3, 0), (23.2, 40.1)), 8),
    "respeaker_4mic_hat": Preset(
        "ReSpeaker 4-Mic Array for Raspberry Pi", _flat((-40.5, 0), (0, 40.5), (40.5, 0), (0, -40.5)), 4),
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
    "ambeo": Preset("Sennheiser Ambeo VR, A-format", _tetrahedron(0.014), 4),
    "zoom_h3vr": Preset("Zoom H3-VR, A-format", _tetrahedron(0.012), 4),
    "ambix": Preset("First-order AmbiX: W Y Z X, SN3D", _ambisonic("WYZX", 1.0, 1.0), 4),
    "ambix_n3d": Preset("First-order ambisonics: W Y Z X, N3D", _ambisonic("WYZX", 1.0, 3**0.5), 4),
    "fuma": Preset("First-order FuMa: W X Y Z, with W at -3 dB", _ambisonic("WXYZ", 0.5**0.5, 1.0), 4),
}
# fmt: on
