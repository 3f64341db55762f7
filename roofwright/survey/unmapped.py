"""The search of one tile for roofs that have no footprint."""

from __future__ import annotations

import logging

from roofwright.errors import explain
from roofwright.geometry.cloud import Cloud
from roofwright.segment.blocks import Block
from roofwright.segment.outputs import Network
from roofwright.segment.unmapped import BACK_M, EAVES_M, Register, unmapped_houses, unmapped_roofs
from roofwright.store.building_points import Building
from roofwright.store.footprints import FootprintIndex
from roofwright.store.manifest import Box
from roofwright.survey.overlay import BlockSearch, Cleaner, Scene, blocks_among
from roofwright.survey.windows import Survey, around

log = logging.getLogger(__name__)

FIRST_STEP_M = 10.0  # most such roofs are sheds


class UnmappedSearch:
    """With a network, terraces are split into houses."""

    def __init__(self, footprints: FootprintIndex, network: Network | None = None) -> None:
        self._footprints, self._network = footprints, network
        self._register, self._window = Register({}), (0.0, 0.0, 0.0, 0.0)

    def run(self, survey: Survey, tile: str, clean: Cleaner) -> tuple[list[Building], Box | None]:
        """The roofs, as yet without ids, and the window whose points and footprints decided them."""
        if tile not in survey.tiles:
            return [], None
        found, window = BlockSearch(survey, tile, self._blocks, clean, FIRST_STEP_M).run(self._roofs)
        return found, around([window], EAVES_M + BACK_M)

    def _blocks(self, cloud: Cloud, window: Box) -> list[Block]:
        if window != self._window:
            self._register, self._window = Register(self._footprints.read(around([window], EAVES_M + BACK_M))), window
        return blocks_among(cloud, self._register.unmapped_points(cloud))

    def _roofs(self, scene: Scene, block: Block) -> list[Building]:
        try:
            if self._network:
                roofs = unmapped_houses(scene.cloud, block, self._register, self._network)
            else:
                roofs = unmapped_roofs(scene.cloud, block, self._register)
        except Exception as error:  # one bad block must not take its tile with it
            log.warning(
                "The roof at %.0f, %.0f has no footprint and cannot be traced: %s", *block.anchor, explain(error)
            )
            return []
        return [scene.labelled("", roof) for roof in roofs]
