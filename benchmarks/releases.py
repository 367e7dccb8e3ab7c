"""Earlier releases, unpacked from the git history into .cache, to be run beside this one."""

from __future__ import annotations

import io
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMMITS = {"0.1.0": "c367fda", "0.2.0": "1b7113d"}


def unpacked(version: str) -> Path:
    """The folder to put on the path. The first call builds that release's kernels, in a minute or two."""
    folder = ROOT / ".cache" / "releases" / version
    if not folder.is_dir():
        done = subprocess.run(
            ["git", "archive", COMMITS[version]], cwd=ROOT, capture_output=True, check=False
        )
        if done.returncode:
            raise SystemExit(
                f"The commit {COMMITS[version]} is not here. Use a clone with the whole history."
            )
        partial = folder.with_name(f"{version}.partial")
        shutil.rmtree(partial, ignore_errors=True)
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(partial)
        build = [sys.executable, "setup.py", "build_ext", "--inplace"]
        subprocess.run(build, cwd=partial, capture_output=True, check=True)
        if (partial / "doa_tracking/kernels").is_dir() and not any(partial.glob("doa_tracking/*.so")):
            raise SystemExit(f"The kernels of {version} did not build. They need Cython 3 and a C compiler.")
        partial.rename(folder)
    return folder
