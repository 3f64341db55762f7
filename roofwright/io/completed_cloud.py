"""A building's cloud with generated points after the measured ones, flagged in the way that its format has."""

from __future__ import annotations

from pathlib import Path

import laspy
import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.files import replacing
from roofwright.geometry.cloud import BUILDING
from roofwright.io import las, ply

PLY_ROW = np.dtype([("x", "<f8"), ("y", "<f8"), ("z", "<f8"), ("generated", "u1")])
PLY_PROPERTIES = "property double x\nproperty double y\nproperty double z\nproperty uchar generated\n"


def completed_name(source: Path) -> str:
    """A COPC file's index is of its old points, so the result is plain LAZ."""
    suffix = source.suffix.lower()
    return source.stem.removesuffix(".copc") + (suffix if suffix in (*las.SUFFIXES, *ply.SUFFIXES) else ".xyz")


def write_completed(target: Path, source: Path, measured: np.ndarray, generated: np.ndarray) -> None:
    """Both are (n, 3), in the source's units. LAS keeps its points whole, and other formats their coordinates."""
    points, flags = np.vstack([measured, generated]), np.repeat((0, 1), (len(measured), len(generated)))
    with replacing(target) as draft, draft.open("wb") as file:
        if target.suffix in las.SUFFIXES:
            try:
                _extended(source, generated).write(file, do_compress=target.suffix == ".laz")
            except (laspy.LaspyException, OverflowError, ValueError) as error:
                raise RoofwrightError(f"{source} cannot be extended ({error}). Convert it to LAS 1.4 first.") from None
        elif target.suffix in ply.SUFFIXES:
            start = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{PLY_PROPERTIES}end_header\n"
            file.write(start.encode() + np.rec.fromarrays([*points.T, flags], PLY_ROW).tobytes())
        else:
            points[len(measured) :] = generated.round(6)
            rows = zip(points.tolist(), flags.tolist(), strict=True)
            file.write(
                "".join(["# x y z generated\n", *(f"{x} {y} {z} {flag}\n" for (x, y, z), flag in rows)]).encode()
            )


def _extended(source: Path, generated: np.ndarray) -> laspy.LasData:
    """The new points have the ASPRS flag `synthetic`. They are of the building class if any others are.

    They replace those of an earlier completion. A survey that is `synthetic` all through loses that flag, which could
    not otherwise tell the two kinds apart.
    """
    cloud = las.read_whole(str(source))
    if np.all(cloud.synthetic):
        cloud.synthetic[:] = 0
    for records in filter(None, (cloud.header.vlrs, cloud.header.evlrs)):
        records[:] = [record for record in records if record.user_id != "copc"]
    cloud.header.start_of_waveform_data_packet_record = 0  # waveforms are not copied
    cloud.header.global_encoding.waveform_data_packets_internal = False
    if cloud.header.version.minor < 2:  # which laspy reads, and does not write
        cloud = laspy.convert(cloud, file_version="1.2")
    added = laspy.ScaleAwarePointRecord.zeros(len(generated), header=cloud.header)
    if len(generated):
        added.x, added.y, added.z = generated.T
    added.classification[:] = BUILDING if BUILDING in np.asarray(cloud.classification) else 1
    added.synthetic[:] = added.return_number[:] = added.number_of_returns[:] = 1
    both = np.concatenate([cloud.points.array[~las.is_generated(cloud.points)], added.array])
    cloud.points = laspy.ScaleAwarePointRecord(both, cloud.point_format, cloud.header.scales, cloud.header.offsets)
    return cloud
