"""A stored city whose solids and measures a test chooses."""

from roofwright.geometry.polygons import plan_of
from roofwright.geometry.solid import GROUND_SURFACE
from roofwright.io.crs import Reference
from roofwright.reconstruct.result import Attributes, Reconstruction
from roofwright.store.city import City
from roofwright.store.columns import write_table
from roofwright.store.manifest import Manifest, Recipe, Source
from roofwright.store.results import Result, result_tables


def stored_city(root, **buildings):
    """Each building is a solid, a status, an RMSE in metres and a density."""
    results = []
    for name, (solid, status, rmse_m, density) in buildings.items():
        outline = plan_of(solid, GROUND_SURFACE)
        measures = Attributes(round(density * outline.area), density, outline.area, rmse_m=rmse_m, no_data_share=0.0)
        results.append(
            Result(name, "a", outline, Reconstruction(status, None, "planes", measures, "2.2", {"2.2": (solid,)}))
        )
    city = City(root)
    city.write_manifest(Manifest(Recipe(("a.laz",)), Reference(), {"a": Source("a.laz", None)}))
    for name, table in result_tables(results, (1, 1, 1)).items():
        write_table(city.table(name, "a"), table)
    return root
