"""The guide, followed from an empty folder as a new user would."""

import re

import pytest

from tests.support.manual import Terminal, text_of

GUIDE = "docs/guide.md"


@pytest.mark.slow_docs
@pytest.mark.usefixtures("learning")
def test_the_guide_can_be_followed(tmp_path):
    terminal = Terminal(tmp_path)
    terminal.follow(GUIDE)

    dagster, printed = terminal.served["ui"], terminal.printed
    names = {each["name"] for kind in ("jobs", "sensors", "schedules") for each in dagster[kind]}
    partitions = {asset["assetKey"]["path"][0]: asset["partitionKeys"] for asset in dagster["assetNodes"]}
    clicked = set(re.findall(r"\*\*([a-z_]+)\*\*", text_of(GUIDE)))
    assert {"build_city", "new_tiles", "retrain_bwformer"} <= clicked <= names | set(partitions)
    assert partitions["solids"] == ["town_0_0", "town_0_1"]
    assert "4 done" in printed["roofwright status mycity"][-1]
    assert terminal.served["view"]["parts"]
    assert "champion" in next(output[0] for line, output in printed.items() if line.startswith("roofwright train"))
    assert "m² of flat roof, in Amersfoort" in printed["python"][0]
    assert (tmp_path / "solar.csv").read_text().startswith("slope_class_deg,direction,")
    assert (tmp_path / "gables.gpkg").exists()
