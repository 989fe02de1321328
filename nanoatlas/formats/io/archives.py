"""The files inside zip and tar archives. Nothing is unpacked to disk, so their names never become paths."""

import os
import struct
import tarfile
import threading
import zipfile
import zlib
from dataclasses import dataclass
from typing import IO, Any

from nanoatlas.core.errors import InputError
from nanoatlas.formats.io.compression import check_expansion, damaged, decompressed, explaining_damage

MAX_MEMBERS = 10**6
MAX_MEMBER_BYTES = 2**30
_TAR = -1  # in place of a zip's method of compression
_ENCRYPTED = -2
_cursors = threading.local()


@dataclass(frozen=True)
class Member:
    """Where a file lies in its archive, so that a worker finds it without listing the archive again."""

    name: str
    offset: int
    size: int
    stored: int
    method: int = _TAR
    crc: int = 0


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ")


def zip_members(file: IO[bytes], name: str) -> list[Member]:
    try:
        entries = zipfile.ZipFile(file).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError, struct.error) as error:
        raise damaged(name, error) from error
    _check_count(len(entries), name)
    return [
        Member(
            entry.filename.replace("\\", "/"),
            entry.header_offset,
            entry.file_size,
            entry.compress_size,
            _ENCRYPTED if entry.flag_bits & 1 else entry.compress_type,
            entry.CRC,
        )
        for entry in entries
        if not entry.filename.endswith("/")
    ]


def _check_count(count: int, name: str) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"holds more than the limit of {MAX_MEMBERS:,} files", "split it", name, code="too-large")


class _Stream:
    """A tar archive, read forwards only, which is all that a compressed one allows."""

    def __init__(self, path: str, name: str) -> None:
        self.file = open(path, "rb")  # noqa: SIM115  (it stays open from one member to the next)
        self.content, self.name, self.position = decompressed(self.file), name, 0
        self.stored = os.fstat(self.file.fileno()).st_size

    def __del__(self) -> None:
        if hasattr(self, "file"):
            self.file.close()

    def read(self, count: int) -> bytes:
        data = self.content.read(count)
        self.position += len(data)
        check_expansion(self.position, self.stored, self.name)
        return data

    def skip_to(self, offset: int) -> None:
        if self.content is self.file:
            self.position = self.file.seek(offset)
        while self.position < offset and self.read(min(offset - self.position, 2**20)):
            pass


class _StrictEntry(tarfile.TarInfo):
    @classmethod
    def frombuf(cls, buf: Any, encoding: str, errors: str) -> Any:
        """tarfile takes a damaged or missing header for the end, which would drop the files after it."""
        try:
            entry = super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError as error:
            if len(buf) == tarfile.BLOCKSIZE and not any(buf):
                raise
            raise tarfile.ReadError(error) from error
        if entry.size < 0:
            raise tarfile.ReadError("a negative size")
        return entry


def tar_members(path: str, name: str) -> list[Member]:
    stream: Any = _Stream(path, name)
    members: list[Member] = []
    with explaining_damage(name):
        try:
            with tarfile.open(fileobj=stream, mode="r|", tarinfo=_StrictEntry) as archive:
                for count, entry in enumerate(archive, 1):
                    _check_count(count, name)
                    check_expansion(entry.offset_data + entry.size, stream.stored, name)
                    if entry.isfile():
                        members.append(Member(entry.name.removeprefix("./"), entry.offset_data, entry.size, entry.size))
        except InputError:
            raise
        except (tarfile.TarError, ValueError, RecursionError) as error:
            raise damaged(name, error) from error
        while stream.read(2**20):  # the checksum comes last
            pass
    return members


def _check_size(member: Member, name: str) -> None:
    if max(member.size, member.stored) > MAX_MEMBER_BYTES:
        problem = f"is larger than the limit of {MAX_MEMBER_BYTES // 2**20:,} MiB for a file in an archive"
        raise InputError(problem, "unpack the archive", name, code="too-large")
    check_expansion(member.size, member.stored, name)


def unzip(file: IO[bytes], member: Member, name: str) -> bytes:
    if member.method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        how = "encrypted" if member.method == _ENCRYPTED else "compressed by another method than deflate"
        raise InputError(f"is {how}", "unpack the archive", name, code="unsupported")
    _check_size(member, name)
    file.seek(min(max(member.offset, 0), 2**40))
    header = file.read(30)
    if len(header) < 30 or not is_zip(header):
        raise damaged(name, "its entry is missing")
    file.seek(sum(struct.unpack("<HH", header[26:])), os.SEEK_CUR)
    data = file.read(member.stored)
    with explaining_damage(name):
        data = zlib.decompressobj(-15).decompress(data, member.size + 1) if member.method else data
    if len(data) != member.size or zlib.crc32(data) != member.crc:
        raise damaged(name, "its size or checksum is wrong")
    return data


def member_bytes(path: str, member: Member, name: str) -> bytes:
    if member.method != _TAR:
        with open(path, "rb") as file:
            return unzip(file, member, name)
    _check_size(member, name)
    # Each thread keeps its place, so that reading every member in turn takes one pass rather than one each.
    status = os.stat(path)
    key = (path, status.st_mtime_ns, status.st_size)
    if getattr(_cursors, "key", None) != key or _cursors.stream.position > member.offset:
        _cursors.stream, _cursors.key = _Stream(path, name), key
    with explaining_damage(name):
        _cursors.stream.skip_to(member.offset)
        return _cursors.stream.read(member.size)
