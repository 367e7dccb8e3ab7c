"""For pip: the library and the offline commands, with no ROS. colcon builds from CMakeLists.txt."""

import runpy
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

manifest = ElementTree.parse("package.xml")
kernels = runpy.run_path("doa_tracking/kernels/build.py")


class BuildKernels(build_ext):
    """They are optional: if they do not compile, setuptools warns and goes on."""

    def build_extension(self, extension: Extension) -> None:
        try:
            extension.sources = [str(kernels["write_c"](Path(self.build_temp)))]
        except RuntimeError as error:
            raise CompileError(error) from error
        super().build_extension(extension)


def shared(folder: str, pattern: str) -> tuple[str, list[str]]:
    """Data files, in the place that a ROS install gives them."""
    return f"share/doa_tracking/{folder}", sorted(map(str, Path(folder).glob(pattern)))


setup(
    name=manifest.findtext("name"),
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    license=manifest.findtext("license"),
    packages=find_packages(include=["doa_tracking", "doa_tracking.*"]),
    package_data={"doa_tracking": ["py.typed"], "": ["*.json", "*.pxi"]},
    ext_modules=[
        Extension("doa_tracking._kernels", [], extra_compile_args=list(kernels["FLAGS"]), optional=True)
    ]
    * kernels["has_cython"](),
    cmdclass={"build_ext": BuildKernels},
    data_files=[shared("msg", "*.msg"), shared("config", "*.yaml")],
    python_requires=">=3.10",
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "lz4",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "PyYAML>=5.4",
        "rosbags>=0.11.9",
        "scipy>=1.8",
        "soundfile>=0.10",
        "tqdm>=4.57",
    ],
    extras_require={
        "benchmark": ["pyroomacoustics>=0.7"],
        "binaural": ["h5py>=3.6"],
        "capture": ["sounddevice>=0.4"],
    },
    entry_points={"console_scripts": ["doa-tracking = doa_tracking.cli:main"]},
    # Not build/, which is colcon's.
    options={"build": {"build_base": "build/pip"}},
)
