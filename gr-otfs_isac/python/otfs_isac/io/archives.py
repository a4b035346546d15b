"""SigMF pairs inside archives. Nothing is ever unpacked under a name that the archive chose."""

import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any
from unicodedata import normalize

from ..errors import InputError
from .samples import ByteRange

SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MAX_MEMBERS = 10_000  # a recording of 32 nodes has 67


class Archive:
    """A tar or zip file. Members go by their file names in lower case, without their folders."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._members: dict[str, Any] = {}
        self._folders: defaultdict[str, set[str]] = defaultdict(set)
        with self._opened() as archive:
            members = archive.infolist() if isinstance(archive, zipfile.ZipFile) else archive
            for count, member in enumerate(members):
                if count == _MAX_MEMBERS:
                    raise InputError(f"{path}: has more than {_MAX_MEMBERS} members")
                if isinstance(member, zipfile.ZipInfo):
                    self._add(member.filename, member)
                elif member.isfile():
                    self._add(member.name, member)

    def _add(self, path: str, member: Any) -> None:
        inside = PurePosixPath(path.replace("\\", "/"))  # as some zip programs on Windows write it
        name = normalize("NFC", inside.name).lower()
        self._members[name] = member
        self._folders[name].add(str(inside.parent))

    def _find(self, name: str) -> Any:
        """The member or None. Files of one name in several folders could be of different runs."""
        if len(folders := self._folders[name]) > 1:
            raise InputError(
                f"{self.path}: has a {name} in each of {', '.join(sorted(folders)):.200}; "
                "unpack the run that you want"
            )
        return self._members.get(name)

    def stems(self, suffix: str) -> list[str]:
        """In lower case. The shadow files that macOS adds are left out."""
        names = (name for name in self._members if not name.startswith("._"))
        return [name.removesuffix(suffix) for name in names if name.endswith(suffix)]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            is_zip = self.path.name.lower().endswith(".zip")
            with zipfile.ZipFile(self.path) if is_zip else tarfile.open(self.path) as archive:
                yield archive
        except (
            tarfile.TarError,
            zipfile.BadZipFile,
            EOFError,
            zlib.error,
            lzma.LZMAError,
            OSError,
        ) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"{self.path}: cannot be read as an archive: {reason}") from None

    @contextmanager
    def _member(self, name: str, max_bytes: int) -> Iterator[IO[bytes]]:
        if (member := self._find(name)) is None:
            raise InputError(f"{self.path}: has no {name}")
        is_zip = isinstance(member, zipfile.ZipInfo)
        if (member.file_size if is_zip else member.size) > max_bytes:
            raise InputError(f"{self.path}: {name} is larger than the room of {max_bytes >> 20} MB")
        with self._opened() as archive:
            yield archive.open(member) if is_zip else archive.extractfile(member)

    def read(self, name: str, max_bytes: int) -> bytes:
        with self._member(name, max_bytes) as file:
            return file.read()

    def locate(self, name: str) -> ByteRange | None:
        """Where a member lies, if there is one. If compressed, it goes to a temporary file."""
        if (member := self._find(name := normalize("NFC", name).lower())) is None:
            return None
        if isinstance(member, tarfile.TarInfo) and not member.issparse() and self._is_plain():
            return ByteRange(self.path, member.offset_data, member.size)
        unpacked = tempfile.NamedTemporaryFile()  # noqa: SIM115
        with self._member(name, shutil.disk_usage(unpacked.name).free // 2) as file:
            shutil.copyfileobj(file, unpacked)
        unpacked.flush()
        return ByteRange(Path(unpacked.name), 0, unpacked.tell(), unpacked)

    def _is_plain(self) -> bool:
        with self.path.open("rb") as file:
            return file.read(262)[257:] == b"ustar"
