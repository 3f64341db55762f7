"""Reading LAS and LAZ files."""

from __future__ import annotations

import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import BinaryIO

import laspy
import lazrs
import numpy as np

from roofwright.errors import RoofwrightError, explain, is_own_fault
from roofwright.geometry.cloud import BUILDING, UNCLASSIFIED, Cloud, brightness_of, greenness_of
from roofwright.io import las_layout
from roofwright.io.dates import gps_days, with_date
from roofwright.io.header import CHUNK_POINTS, Chunk, Header, bounds_of, measured_chunk
from roofwright.io.las_crs import stated_crs
from roofwright.io.las_layout import RECOUNT, DamageError, Fence, Layout
from roofwright.io.locations import PEEK_BYTES, STREAM_BYTES, open_binary

SUFFIXES = (".las", ".laz")
CHUNK_BYTES = 2**26  # for records with many extra bytes
BOUNDS_SAMPLES = 256
# Writers round the bounds, or take them before they round the points.
BOUNDS_SLACK_STEPS, BOUNDS_SLACK_SHARE = 2, 0.01
# Bounds that are merely out of date are not off by this many times the size that they give.
WILD_SIZES = 10
WILD_STEPS = 2**30  # a quarter of what a coordinate can span. Random bytes do, and no survey's heights

COLOURS = ("red", "green", "blue")

logging.getLogger("laspy").addHandler(logging.NullHandler())


def has_signature(location: str) -> bool:
    with open_binary(location) as file:
        return file.read(4) == b"LASF"


def has_old_format(location: str) -> bool:
    """Whether its points keep their flags in the byte of their class, as formats 0 to 5 do."""
    with _opened(location) as (_, header):
        return header.point_format.id < 6


def read_header(location: str) -> Header:
    with _opened(location) as (file, header):
        bounds, fault = (*header.mins[:2].tolist(), *header.maxs[:2].tolist()), None
        try:
            layout = las_layout.checked_layout(file, header)
            las_layout.add_late_crs(file, header)
            if header.point_count and _beyond(header, _sample(file, header, layout, 1), 0).any():
                bounds = bounds_of(_sample(file, header, layout, BOUNDS_SAMPLES))
        except DamageError as damage:
            fault = f"{location} {damage}"
    bounds = bounds if np.isfinite(bounds).all() else (0.0, 0.0, 0.0, 0.0)
    step = float(np.abs(header.scales[:2]).max())
    return with_date(Header(header.point_count, bounds, *stated_crs(header), step, fault), header.creation_date)


def sample_places(location: str, count: int) -> np.ndarray:
    """The (n, 2) x and y of points spread evenly through the file, with nothing decompressed. They may repeat."""
    with _opened(location) as (file, header):
        return _sample(file, header, las_layout.checked_layout(file, header), count)


def read_chunks(location: str) -> Iterator[Chunk]:
    """All but the withheld points. Damage may come to light only after the last chunk."""
    with _opened(location, STREAM_BYTES) as (file, header):
        layout, left = las_layout.checked_layout(file, header), header.point_count
        low, high, wild_count = np.full(3, np.inf), np.full(3, -np.inf), 0
        has_measured = False
        for data in _records(file, header, layout):
            records = laspy.PackedPointRecord.from_buffer(data, header.point_format)
            axes = [records[name] * header.scales[axis] + header.offsets[axis] for axis, name in enumerate("XYZ")]
            low, high = np.minimum(low, [a.min() for a in axes]), np.maximum(high, [a.max() for a in axes])
            labels = ("classification", "return_number", "number_of_returns")
            cloud = Cloud(np.column_stack(axes), *(np.array(records[name], np.uint8) for name in labels))
            cloud = replace(cloud, brightness=brightness_of(np.asarray(records["intensity"])))
            if COLOURS[0] in header.point_format.dimension_names:
                cloud = replace(cloud, greenness=greenness_of(*(np.asarray(records[name]) for name in COLOURS)))
            if "gps_time" in header.point_format.dimension_names:
                cloud = replace(cloud, day=gps_days(np.asarray(records["gps_time"])))
            if _beyond(header, np.array([low, high]), WILD_SIZES).any():
                wild_count += int(_beyond(header, cloud.xyz, WILD_SIZES).sum())
            left -= len(cloud)
            warning = None if left else _judge_bounds(location, header, np.array([low, high]), wild_count)
            has_measured = has_measured or not np.all(records["synthetic"])
            withheld, generated = np.asarray(records["withheld"], bool), is_generated(records) & has_measured
            yield measured_chunk(cloud, withheld, generated)._replace(warning=warning)


def is_generated(records: laspy.PackedPointRecord) -> np.ndarray:
    """Which points have the mark of `roofwright complete`, in a file where some point is not `synthetic`.

    Publishers also set that flag on the ground and water that they fill in, and on whole image-matched surveys.
    """
    return np.asarray(records["synthetic"], bool) & np.isin(records["classification"], (0, UNCLASSIFIED, BUILDING))


def read_whole(location: str) -> laspy.LasData:
    """Every point with every field, and the records that follow them. laspy alone cannot read the oldest LAZ."""
    with _opened(location, STREAM_BYTES) as (file, header):
        data = bytearray().join(_records(file, header, las_layout.checked_layout(file, header), whole=True))
        header.read_evlrs(file)
    header.vlrs.extract("LasZipVlr")
    return laspy.LasData(header, laspy.PackedPointRecord.from_buffer(data, header.point_format))


def _records(
    file: BinaryIO, header: laspy.LasHeader, layout: Layout, whole: bool = False
) -> Iterator[bytes | bytearray]:
    count, record_bytes = header.point_count, header.point_format.size
    step = min(CHUNK_POINTS, CHUNK_BYTES // record_bytes)
    sizes = (min(step, count - start) * record_bytes for start in range(0, count, step))
    file.seek(header.offset_to_point_data)
    if not layout.laszip or not count:
        for size in sizes:
            if len(data := file.read(size)) < size:
                raise DamageError("became shorter while it was read. Run again when it is whole.")
            yield data
        return
    fields, fence = laspy.DecompressionSelection, Fence(file)
    used = fields.XY_RETURNS_CHANNEL | fields.Z | fields.CLASSIFICATION | fields.FLAGS | fields.INTENSITY | fields.RGB
    wanted = fields.all() if whole else used | fields.GPS_TIME
    try:
        decompressor = lazrs.LasZipDecompressor(fence, layout.laszip, wanted.to_lazrs())
        fence.end = layout.end
        for size in sizes:
            buffer = bytearray(size)
            decompressor.decompress_many(buffer)
            yield buffer
    except lazrs.LazrsError as error:
        cause = f"is damaged, or holds fewer than the {count:,} points that its header promises ({error})"
        raise fence.failure or DamageError(f"{cause}. {RECOUNT}") from None
    if not (layout.is_counted or fence.is_reached):
        raise DamageError(f"is damaged, or holds more than the {count:,} points that its header says. {RECOUNT}")


def _sample(file: BinaryIO, header: laspy.LasHeader, layout: Layout, count: int) -> np.ndarray:
    count = min(count, header.point_count)
    numbers = np.linspace(0, header.point_count - 1, count).astype(np.int64)
    if layout.laszip:
        starts = layout.chunk_bytes[np.searchsorted(layout.chunk_points, numbers, side="right") - 1]
    else:
        starts = header.offset_to_point_data + numbers * header.point_format.size
    return las_layout.places_at(file, header, starts)


def _beyond(header: laspy.LasHeader, places: np.ndarray, sizes: float) -> np.ndarray:
    """Which of (n, 2) or (n, 3) places are outside the header's bounds by more than so many times their size."""
    axes = slice(places.shape[1])
    low, high = header.mins[axes], header.maxs[axes]
    slack = BOUNDS_SLACK_STEPS * np.abs(header.scales[axes]) + BOUNDS_SLACK_SHARE * (high - low)
    slack = slack + sizes * np.max(header.maxs - header.mins)
    return ~((places >= low - slack) & (places <= high + slack)).all(axis=1)


def _judge_bounds(location: str, header: laspy.LasHeader, corners: np.ndarray, wild_count: int) -> str | None:
    """Wrong bounds are common, and do no harm. Points that are far from the bounds of all the others are garbage."""
    if not _beyond(header, corners, 0).any():
        return None
    stated, found = (
        " to ".join(f"({', '.join(f'{value:.10g}' for value in corner)})" for corner in box)
        for box in ((header.mins, header.maxs), corners)
    )
    is_scattered = np.ptp(corners[:, 2]) > WILD_STEPS * abs(header.scales[2])
    if wild_count and (2 * wild_count < header.point_count or is_scattered):
        raise DamageError(f"is damaged: {wild_count:,} of its points lie far outside its bounds, {stated}. {RECOUNT}")
    return (
        f"{location} has wrong bounds in its header: it says {stated}, and the points span {found}. "
        "The points were used as they are. Check them, and repair the header with `lasinfo -repair`."
    )


@contextmanager
def _opened(location: str, block_bytes: int = PEEK_BYTES) -> Iterator[tuple[BinaryIO, laspy.LasHeader]]:
    with open_binary(location, block_bytes) as file:
        header = None
        try:
            yield file, (header := las_layout.read_las_header(file))
        except DamageError as damage:
            raise RoofwrightError(f"{location} {damage}") from None
        except (RoofwrightError, OSError, KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
            raise
        except BaseException as error:
            # laspy may raise anything at a broken header.
            if is_own_fault(error) or (header is not None and not _is_damage(error)):
                raise RoofwrightError(f"{location} cannot be read: {explain(error)}") from error
            raise RoofwrightError(
                f"{location} is cut short, damaged, or not a LAS/LAZ file ({error}). Copy or fetch it again."
            ) from None


def _is_damage(error: BaseException) -> bool:
    """lazrs may panic, and a panic is no Exception, nor can its class be imported."""
    known = (laspy.LaspyException, lazrs.LazrsError, struct.error)
    return isinstance(error, known) or type(error).__name__ == "PanicException"
