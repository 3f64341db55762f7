"""The shipped segmentation network, and what it finds."""

from roofwright.nets import SEGMENTATION, SHIPPED
from roofwright.segment.blocks import block_buildings, find_blocks
from roofwright.stages.models import load_network


def network():
    return load_network(SEGMENTATION, SHIPPED, "cpu")


def houses_of(cloud):
    return [house for block in find_blocks(cloud) for house in block_buildings(cloud, block, network())]
