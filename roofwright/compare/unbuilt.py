"""The roofs without a footprint that a city lists, but does not have among its buildings."""

from __future__ import annotations

from roofwright.segment.flags import NO_FOOTPRINT

# A city builds all of them or none. Ids cannot tell, since it builds a terrace as houses with ids of their own.
UNBUILT_ROOFS = f"""
    FROM unmapped_roofs
    WHERE roof_id NOT IN (SELECT building_id FROM store.buildings)
    AND NOT EXISTS (FROM store.buildings WHERE '{NO_FOOTPRINT}' IN flags)
"""
