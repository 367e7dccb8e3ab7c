"""The files that a bag is made of, each read as far as it can be."""

from __future__ import annotations

import logging
import re
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection

from doa_tracking.errors import UserError
from doa_tracking.io.bags.salvage import Damaged, Message, Topic, scan_mcap, scan_sqlite, zstd

log = logging.getLogger(__name__)

_REPAIRS = {".mcap": "mcap recover", ".db3": "ros2 bag reindex", ".bag": "rosbag reindex"}
_SCANS = {".mcap": scan_mcap, ".db3": scan_sqlite}
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_COPY_BYTES = 1 << 16


class Part:
    """One file. `damage` says why it ends early, and is empty if it is whole."""

    def __init__(self, path: Path) -> None:
        self.path, self.kind = path, _kind(path)
        self.topics: set[Topic] = set()
        """Those that have messages."""
        self.span = (0, 0)
        """The first and the last arrival, in nanoseconds."""
        self.damage = ""
        self._file = self._readable_copy()
        self._indexed = True
        try:
            with self._reader() as reader:
                self.topics = {_topic(each) for each in reader.connections if each.msgcount}
                self.span = reader.start_time, reader.end_time
        except Exception as error:  # from rosbags, SQLite, a decompressor or the file system
            self._indexed = False
            self._survey(error)

    def messages(self, topics: Collection[Topic]) -> Iterator[Message]:
        try:
            for topic, arrival, data in (
                self._read(topics) if self._indexed else _SCANS[self.kind](self._file)
            ):
                if topic in topics:
                    yield topic, arrival, data if self.kind == ".bag" else _unpacked(data)
        except Exception as error:
            if not self.damage:
                self.damage = _reason(error)
                log.warning("%s is damaged (%s). The rest of it is skipped.", self.path, self.damage)

    def refusal(self) -> UserError:
        return UserError(
            f"cannot read the bag {self.path}: {self.damage}. If its recording was cut short, try"
            f" `{_REPAIRS[self.kind]}`."
        )

    def _reader(self) -> Any:
        return (rosbag1.Reader if self.kind == ".bag" else rosbag2.Reader)(self._file)

    def _read(self, topics: Collection[Topic]) -> Iterator[Message]:
        with self._reader() as reader:
            named = {each.id: _topic(each) for each in reader.connections}
            wanted = [each for each in reader.connections if named[each.id] in topics]
            for connection, arrival, data in reader.messages(wanted) if wanted else ():
                yield named[connection.id], arrival, data

    def _survey(self, refusal: Exception) -> None:
        if self.kind not in _SCANS:
            self.damage = _reason(refusal)
            return
        try:
            for topic, arrival, _ in _SCANS[self.kind](self._file):
                first, last = self.span if self.topics else (arrival, arrival)
                self.span = min(first, arrival), max(last, arrival)
                self.topics.add(topic)
        except (Damaged, OSError) as error:
            self.damage = _reason(error)

    @cached_property
    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="doa_tracking_bag_")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _readable_copy(self) -> Path:
        """The file itself, unless it must be decompressed or its log applied. The bag is never changed."""
        log_file = self.path.with_name(f"{self.path.name}-wal")
        if self.path.suffix == ".zstd":
            copy = self._scratch / self.path.stem
            with zstd.open(self.path) as source, copy.open("wb") as target:
                try:
                    while block := source.read1(_COPY_BYTES):
                        target.write(block)
                except (EOFError, zstd.ZstdError) as error:
                    self.damage = _reason(error)
            return copy
        if log_file.is_file() and log_file.stat().st_size:  # the newest messages of a killed recorder
            copy = shutil.copyfile(self.path, self._scratch / self.path.name)
            shutil.copyfile(log_file, self._scratch / log_file.name)
            with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            return copy
        return self.path


def open_parts(path: Path) -> list[Part]:
    """The parts that hold messages, in order. What is lost is logged, and refused if that is everything."""
    parts = [Part(file) for file in _files(path.parent if path.name == "metadata.yaml" else path)]
    damaged = [part for part in parts if part.damage]
    if damaged and not any(part.topics for part in parts):
        raise damaged[0].refusal()
    for part in damaged:
        seconds = (part.span[1] - part.span[0]) * 1e-9
        saved = f"The {seconds:.1f} s before that are read" if part.topics else "None of it can be read"
        log.warning("%s breaks off (%s). %s.", part.path, part.damage, saved)
    return [part for part in parts if part.topics]


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise UserError(f"there is no bag at {path}.")
    found = [file for file in (path.iterdir() if path.is_dir() else [path]) if _kind(file) and file.is_file()]
    # A recorder deletes a file once its compressed copy is whole.
    found = [file for file in found if file.suffix != ".zstd" or file.with_suffix("") not in found]
    if not found:
        raise UserError(f"{path} is no bag. Name a bag's folder, or a file that ends in .mcap, .db3 or .bag.")
    if path.is_dir() and (listed := _listed(path)):
        present = {file.name.removesuffix(".zstd"): file for file in found}
        if absent := [name for name in listed if name not in present]:
            log.warning("%s lacks %s, which its metadata.yaml lists.", path, ", ".join(absent))
        if len(absent) < len(listed):
            return [present[name] for name in listed if name in present]
    elif path.is_dir() and any(file.suffix != ".bag" for file in found):
        log.warning("%s has no usable metadata.yaml. If its recorder was killed, its end is lost.", path)
    return sorted(found, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(12), file.name))


def _listed(folder: Path) -> list[str]:
    """The files that metadata.yaml names. A recorder writes it last."""
    try:
        listed = yaml.safe_load((folder / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
        return [Path(name).name.removesuffix(".zstd") for name in listed["relative_file_paths"]]
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        return []


def _kind(file: Path) -> str:
    suffix = Path(file.name.removesuffix(".zstd")).suffix
    return suffix if suffix in _REPAIRS else ""


def _topic(connection: Connection) -> Topic:
    language = connection.msgdef.format.name.lower()
    return Topic(connection.topic, connection.msgtype, language, connection.msgdef.data)


def _unpacked(data: bytes) -> bytes:
    """Only metadata.yaml says that each message is compressed, but no CDR message begins as zstd does."""
    with suppress(zstd.ZstdError):
        return zstd.decompress(data) if data[:4] == _ZSTD_MAGIC else data
    return data


def _reason(error: Exception) -> str:
    return str(error).rstrip(".") or type(error).__name__
