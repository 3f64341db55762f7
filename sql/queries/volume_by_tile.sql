-- Built volume and ground covered in each tile, the largest first.
SELECT
    tile,
    count(*) AS building_count,
    round(sum(volume_m3), 1) AS volume_m3,
    round(sum(footprint_area_m2), 1) AS footprint_area_m2,
    round(sum(volume_m3) / sum(footprint_area_m2), 1) AS mean_height_m
FROM buildings
WHERE lod IS NOT NULL
GROUP BY tile
ORDER BY 3 DESC, tile;
