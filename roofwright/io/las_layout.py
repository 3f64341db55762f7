"""Where the parts of a LAS or LAZ file lie, and whether they agree with what its header claims.

laspy and lazrs believe a header: they allocate what it asks for, and read as many points as it names.
"""

from __future__ import annotations

import io
import struct
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import laspy
import lazrs
import numpy as np
from laspy.vlrs.known import vlr_factory

from roofwright.io.locations import read_at, size_of

VLR_HEAD_BYTES, EVLR_HEAD = 54, struct.Struct("<H16sHQ32s")
LONGEST_CRS_BYTES = 2**20
UNCHUNKED, LAYERED = 1, 3  # LASzip's compressors: that of its first releases, and that of point formats 6 to 10
VARIABLE_CHUNKS = 2**32 - 1
MOST_POINTS_A_BYTE = 1000  # a file of one repeated point packs under a tenth as many
NEAR_BOUNDS = 1000.0  # in the file's units: bytes that decode to a place this near its bounds are a point

CUT_SHORT = "Copy or fetch it again."
RECOUNT = "Copy or fetch it again; if it was written that way, repair the header with `lasinfo -repair`."


class DamageError(Exception):
    """The cause and the cure, to follow the file's name."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Of a LAZ file: its LASzip record, the first byte and first point of each chunk, and where the last one ends.

    `is_counted` says that the number of points has been confirmed without decompressing them.
    """

    laszip: bytes | None = None
    chunk_bytes: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    chunk_points: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    end: int = 0
    is_counted: bool = True


def read_las_header(file: BinaryIO) -> laspy.LasHeader:
    start, size = read_at(file, 0, 104), size_of(file)
    if len(start) < 104 or not start.startswith(b"LASF"):
        raise ValueError("it has no LAS header")
    points_start, record_count = struct.unpack_from("<II", start, 96)
    if not record_count * VLR_HEAD_BYTES <= points_start <= size:
        raise ValueError("it ends within its header")
    file.seek(0)
    header = laspy.LasHeader.read_from(file)
    if not (np.isfinite([header.scales, header.offsets]).all() and header.scales.all()):
        raise ValueError("its scales and offsets are no usable numbers")
    return header


def add_late_crs(file: BinaryIO, header: laspy.LasHeader) -> None:
    """Take in a CRS that follows the points, and leave the other records there, which may be gigabytes."""
    position, size = header.start_of_first_evlr, size_of(file)
    for _ in range(header.number_of_evlrs):
        head = read_at(file, position, EVLR_HEAD.size) if header.offset_to_point_data <= position <= size else b""
        _, user, record_id, length, _ = EVLR_HEAD.unpack(head.ljust(EVLR_HEAD.size, b"\0"))
        position += EVLR_HEAD.size + length
        if not head or position > size:
            raise DamageError(f"is cut short: it ends before the records that should follow its points. {CUT_SHORT}")
        if user.startswith(b"LASF_Projection") and length <= LONGEST_CRS_BYTES:
            header.vlrs.append(vlr_factory(laspy.VLR("LASF_Projection", record_id, record_data=file.read(length))))


def checked_layout(file: BinaryIO, header: laspy.LasHeader) -> Layout:
    return _laz_layout(file, header) if header.are_points_compressed else _las_layout(file, header)


def places_at(file: BinaryIO, header: laspy.LasHeader, starts: np.ndarray) -> np.ndarray:
    """The (n, 2) x and y of the uncompressed records at these bytes. A LAZ chunk begins with one."""
    unique, slots = np.unique(starts, return_inverse=True)
    integers = np.frombuffer(b"".join(read_at(file, start, 8) for start in unique.tolist()), "<i4").reshape(-1, 2)
    return integers[slots] * header.scales[:2] + header.offsets[:2]


class Fence(io.RawIOBase):
    """A file for lazrs that stops at `end`, and gives the last byte before it only when that is asked for alone.

    The decoder uses up a chunk's bytes exactly. So if it asks for more, or never for that last byte, then the header's
    count is wrong or the data are damaged.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.end: int | None = None
        self.is_reached = False
        self.failure: Exception | None = None  # which lazrs would report as its own

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        count = len(buffer)
        if self.end is not None:
            left = max(self.end - self._file.tell(), 0)
            self.is_reached |= left <= 1
            count = min(count, left - 1 if left > 1 else left)
        try:
            data = self._file.read(count)
        except Exception as error:
            self.failure = error
            raise
        buffer[: len(data)] = data
        return len(data)


def _las_layout(file: BinaryIO, header: laspy.LasHeader) -> Layout:
    start, record_bytes, size = header.offset_to_point_data, header.point_format.size, size_of(file)
    later = (header.start_of_first_evlr * bool(header.number_of_evlrs), header.start_of_waveform_data_packet_record)
    held = (min([size, *(each for each in later if each >= start)]) - start) // record_bytes
    if held < header.point_count:
        raise DamageError(
            f"ends after {held:,} of the {header.point_count:,} points that its header promises. {RECOUNT}"
        )
    if held > header.point_count:
        following = start + header.point_count * record_bytes
        place = places_at(file, header, np.array([following]))[0]
        is_near = (np.abs(place - np.clip(place, header.mins[:2], header.maxs[:2])) <= NEAR_BOUNDS).all()
        if any(read_at(file, following, record_bytes)) and (is_near or not header.point_count):  # else it is padding
            raise _miscounted(header, f"{held:,}")
    return Layout()


def _laz_layout(file: BinaryIO, header: laspy.LasHeader) -> Layout:
    start, record_bytes, size = header.offset_to_point_data, header.point_format.size, size_of(file)
    count, laszip = header.point_count, header.vlrs.get("LasZipVlr")[0].record_data
    compressor, chunk_size = struct.unpack_from("<H10xI", laszip)
    if lazrs.LazVlr(laszip).item_size() != record_bytes:
        raise ValueError("its header and its compression disagree about the size of a point")
    if count > min(MOST_POINTS_A_BYTE * size, VARIABLE_CHUNKS - 1 if compressor == UNCHUNKED else count):
        raise DamageError(f"has {size:,} bytes, which cannot hold the {count:,} points that it promises. {RECOUNT}")
    if compressor == UNCHUNKED:  # lazrs reads it once it is told that all is one chunk
        whole = laszip[:12] + struct.pack("<I", VARIABLE_CHUNKS - 1) + laszip[16:]
        return Layout(whole, np.array([start]), np.array([0]), size, is_counted=not count)
    if not count and size - start < 8 + record_bytes:
        return Layout(laszip)
    counts, sizes = _chunk_table(file, header, laszip)
    starts, filled = start + 8 + np.cumsum(sizes) - sizes, sizes >= record_bytes
    counts, starts, sizes = counts[filled], starts[filled], sizes[filled]
    is_counted = compressor == LAYERED or chunk_size == VARIABLE_CHUNKS or not len(counts)
    if compressor == LAYERED and len(counts):
        counts[-1] = int.from_bytes(read_at(file, int(starts[-1]) + record_bytes, 4), "little")
    most = int(counts.sum())
    least = most if is_counted else most - chunk_size + 1
    if not least <= count <= most:
        raise _miscounted(header, f"{most:,}" if is_counted else f"between {least:,} and {most:,}")
    return Layout(laszip, starts, np.cumsum(counts) - counts, int((starts + sizes).max(initial=0)), is_counted)


def _chunk_table(file: BinaryIO, header: laspy.LasHeader, laszip: bytes) -> np.ndarray:
    """(2, n): the points and the bytes of each chunk."""
    start, size = header.offset_to_point_data, size_of(file)
    table = int.from_bytes(read_at(file, start, 8), "little", signed=True)
    if table == -1:  # from a writer that could not seek, and so put it last
        table = int.from_bytes(read_at(file, size - 8, 8), "little", signed=True)
    if not start + 8 <= table <= size - 8:
        raise DamageError(f"is cut short: it ends before the table of its compressed chunks. {CUT_SHORT}")
    if int.from_bytes(read_at(file, table + 4, 4), "little") > 1 + (table - start) // header.point_format.size:
        raise DamageError(f"is damaged: it lists more compressed chunks than it has room for. {CUT_SHORT}")
    file.seek(start)
    try:
        chunks = np.array(lazrs.read_chunk_table(file, lazrs.LazVlr(laszip)), np.uint64).reshape(-1, 2)
    except lazrs.LazrsError:
        raise DamageError(f"is cut short: it ends within the table of its compressed chunks. {CUT_SHORT}") from None
    if sum(chunks[:, 1].tolist()) > table - start - 8:
        raise DamageError(f"is damaged: its compressed chunks are larger than the file. {CUT_SHORT}")
    return chunks.T.astype(np.int64)


def _miscounted(header: laspy.LasHeader, held: str) -> DamageError:
    return DamageError(f"holds {held} points, but its header says {header.point_count:,}. {RECOUNT}")
