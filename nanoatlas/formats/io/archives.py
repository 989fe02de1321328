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
from nanoatlas.formats.io.locations import file_size, is_url, open_seekable, open_stream, url_details

MAX_MEMBERS = 10**6
MAX_MEMBER_BYTES = 2**30
SIGNATURE_BYTES = 512  # enough to tell a zip or a tar

# In place of a zip's method of compression.
_TAR = -1
_ENCRYPTED = -2

_ZIP_ENCRYPTION_FLAG = 1
_ZIP_HEADER_BYTES = 30  # its last four give the lengths of a name and an extra field, which precede the data
_RAW_DEFLATE = -15
_FARTHEST_OFFSET = 2**40
_BLOCK_BYTES = 2**20

_open_archives = threading.local()


@dataclass(frozen=True)
class Member:
    """Where a file lies in its archive, so that a worker finds it without listing the archive again."""

    name: str
    offset: int
    size: int
    stored: int  # its size in the archive
    method: int = _TAR
    crc: int = 0


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ")


def _check_count(count: int, name: str) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"holds more than the limit of {MAX_MEMBERS:,} files", "split it", name, code="too-large")


def _check_size(member: Member, name: str) -> None:
    if max(member.size, member.stored) > MAX_MEMBER_BYTES:
        problem = f"is larger than the limit of {MAX_MEMBER_BYTES // 2**20:,} MiB for a file in an archive"
        raise InputError(problem, "unpack the archive", name, code="too-large")
    check_expansion(member.size, member.stored, name)


def zip_members(file: IO[bytes], name: str) -> list[Member]:
    """List the files of a zip archive."""
    try:
        entries = zipfile.ZipFile(file).infolist()
    except InputError:
        raise
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError, struct.error) as error:
        raise damaged(name, error) from error
    _check_count(len(entries), name)
    return [_zip_member(entry) for entry in entries if not entry.filename.endswith("/")]


def _zip_member(entry: zipfile.ZipInfo) -> Member:
    is_encrypted = entry.flag_bits & _ZIP_ENCRYPTION_FLAG
    return Member(
        name=entry.filename.replace("\\", "/"),
        offset=entry.header_offset,
        size=entry.file_size,
        stored=entry.compress_size,
        method=_ENCRYPTED if is_encrypted else entry.compress_type,
        crc=entry.CRC,
    )


def unzip(file: IO[bytes], member: Member, name: str) -> bytes:
    """Return one file of a zip archive, checked against its size and checksum."""
    if member.method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        how = "encrypted" if member.method == _ENCRYPTED else "compressed by another method than deflate"
        raise InputError(f"is {how}", "unpack the archive", name, code="unsupported")
    _check_size(member, name)

    file.seek(min(max(member.offset, 0), _FARTHEST_OFFSET))
    header = file.read(_ZIP_HEADER_BYTES)
    if len(header) < _ZIP_HEADER_BYTES or not is_zip(header):
        raise damaged(name, "its entry is missing")
    name_length, extra_length = struct.unpack("<HH", header[-4:])
    file.seek(name_length + extra_length, os.SEEK_CUR)

    data = file.read(member.stored)
    if member.method == zipfile.ZIP_DEFLATED:
        with explaining_damage(name):
            data = zlib.decompressobj(_RAW_DEFLATE).decompress(data, member.size + 1)
    if len(data) != member.size or zlib.crc32(data) != member.crc:
        raise damaged(name, "its size or checksum is wrong")
    return data


class _TarStream:
    """A tar archive that is read forwards only, which is all that a compressed one allows."""

    def __init__(self, path: str, name: str) -> None:
        self.file = open_stream(path)  # it stays open from one member to the next
        self.content = decompressed(self.file)
        self.name = name
        self.position = 0
        self.stored = file_size(path)

    def __del__(self) -> None:
        if hasattr(self, "file"):
            self.file.close()

    def read(self, count: int) -> bytes:
        data = self.content.read(count)
        self.position += len(data)
        check_expansion(self.position, self.stored, self.name)
        return data

    def skip_to(self, offset: int) -> None:
        if self.content is self.file and self.file.seekable():
            self.position = self.file.seek(offset)
        while self.position < offset:
            step = min(offset - self.position, _BLOCK_BYTES)
            if not self.read(step):
                break


class _StrictEntry(tarfile.TarInfo):
    @classmethod
    def frombuf(cls, buf: Any, encoding: str, errors: str) -> Any:
        """tarfile takes a damaged or missing header for the end, which would drop the files after it."""
        try:
            entry = super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError as error:
            is_true_end = len(buf) == tarfile.BLOCKSIZE and not any(buf)
            if is_true_end:
                raise
            raise tarfile.ReadError(error) from error
        if entry.size < 0:
            raise tarfile.ReadError("a negative size")
        return entry


def tar_members(path: str, name: str) -> list[Member]:
    """List the files of a tar archive, which may be compressed."""
    stream = _TarStream(path, name)
    with explaining_damage(name):
        try:
            members = _listed_tar(stream, name)
        except InputError:
            raise
        except (tarfile.TarError, ValueError, RecursionError) as error:
            raise damaged(name, error) from error
        while stream.read(_BLOCK_BYTES):  # the checksum comes last
            pass
    return members


def _listed_tar(stream: Any, name: str) -> list[Member]:
    members = []
    with tarfile.open(fileobj=stream, mode="r|", tarinfo=_StrictEntry) as archive:
        for count, entry in enumerate(archive, 1):
            _check_count(count, name)
            check_expansion(entry.offset_data + entry.size, stream.stored, name)
            if entry.isfile():
                member_name = entry.name.removeprefix("./")
                members.append(Member(member_name, entry.offset_data, entry.size, entry.size))
    return members


def member_bytes(path: str, member: Member, name: str) -> bytes:
    """Return one file of the archive at `path`."""
    if member.method != _TAR and not is_url(path):
        with open(path, "rb") as file:
            return unzip(file, member, name)

    # Each thread keeps its archive open, so that reading every member in turn takes one pass or one download.
    state = _archive_state(path)
    is_open = getattr(_open_archives, "state", None) == state
    if member.method != _TAR:
        if not is_open:
            _open_archives.reader = open_seekable(path)
            _open_archives.state = state
        return unzip(_open_archives.reader, member, name)

    _check_size(member, name)
    if not is_open or _open_archives.reader.position > member.offset:
        _open_archives.reader = _TarStream(path, name)
        _open_archives.state = state
    with explaining_damage(name):
        _open_archives.reader.skip_to(member.offset)
        return _open_archives.reader.read(member.size)


def _archive_state(path: str) -> tuple:
    """Return a value that changes when the archive does."""
    if is_url(path):
        return path, url_details(path)
    status = os.stat(path)
    return path, status.st_mtime_ns, status.st_size
