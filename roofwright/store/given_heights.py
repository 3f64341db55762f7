"""The heights that the footprints give, as two columns of any table."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa

from roofwright.io.footprint_heights import GivenHeight

HEIGHT, SOURCE = "given_height_m", "given_height_source"
COLUMNS = {HEIGHT: pa.float64(), SOURCE: pa.string()}


def height_columns(heights: Sequence[GivenHeight | None]) -> dict[str, pa.Array]:
    return {
        name: pa.array([each and each[field] for each in heights], kind)
        for field, (name, kind) in enumerate(COLUMNS.items())
    }


def heights_of(table: pa.Table) -> list[GivenHeight | None]:
    """A table of an earlier release has none."""
    if HEIGHT not in table.column_names:
        return [None] * len(table)
    rows = zip(table[HEIGHT].to_pylist(), table[SOURCE].to_pylist(), strict=True)
    return [height_m and GivenHeight(height_m, source) for height_m, source in rows]
