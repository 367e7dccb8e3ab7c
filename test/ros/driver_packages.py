"""Builds message packages with the layouts in test/drivers/layouts, once per ROS and Python.

Their package.xml exists only in the cache, so no user's colcon or rosdep can find them.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ament_index_python import get_package_prefix

ROOT = Path(__file__).parents[2]
LAYOUTS = ROOT / "test" / "drivers" / "layouts"

_MANIFEST = """<package format="3"><name>{name}</name><version>0.0.0</version>
<description>A layout</description>
<maintainer email="nobody@example.invalid">nobody</maintainer><license>Apache-2.0</license>
<member_of_group>rosidl_interface_packages</member_of_group></package>"""
_CMAKE = """cmake_minimum_required(VERSION 3.12)
project({name})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)
file(GLOB messages RELATIVE ${{CMAKE_SOURCE_DIR}} msg/*.msg)
rosidl_generate_interfaces({name} ${{messages}} DEPENDENCIES std_msgs)
ament_package()
"""


def environment(*authors):
    """The environment of a process that has these authors' packages sourced."""
    packages = [package for author in authors for package in sorted((LAYOUTS / author).iterdir())]
    with ThreadPoolExecutor() as pool:
        prefixes = list(pool.map(_built, packages))
    variables = dict(os.environ)
    for name, folder in (("AMENT_PREFIX_PATH", ""), ("LD_LIBRARY_PATH", "lib"), ("PYTHONPATH", "python")):
        paths = [*(str(prefix / folder) for prefix in prefixes), variables.get(name)]
        variables[name] = os.pathsep.join(filter(None, paths))
    return variables


def _built(package):
    texts = [file.read_text() for file in sorted(package.glob("*.msg"))]
    recipe = repr([texts, _CMAKE, sys.version, get_package_prefix("std_msgs")])
    home = ROOT / ".cache" / "layouts" / f"{package.name}-{hashlib.sha1(recipe.encode()).hexdigest()[:10]}"
    home.mkdir(parents=True, exist_ok=True)
    with (home / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (home / "done").exists():
            _build(package, home)
            (home / "done").touch()
    return home / "install"


def _build(package, home):
    source, build = home / "source", home / "build"
    shutil.copytree(package, source / "msg", dirs_exist_ok=True)
    (source / "package.xml").write_text(_MANIFEST.format(name=package.name))
    (source / "CMakeLists.txt").write_text(_CMAKE.format(name=package.name))
    settings = [f"-DCMAKE_INSTALL_PREFIX={home / 'install'}", f"-DPython3_EXECUTABLE={sys.executable}"]
    for command in (
        ["cmake", "-S", source, "-B", build, *settings, "-DPYTHON_INSTALL_DIR=python"],
        ["cmake", "--build", build, "--target", "install"],
    ):
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
    shutil.rmtree(source)
    shutil.rmtree(build)
