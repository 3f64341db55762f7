-- The 25 tallest buildings, with their fit as a check on the figure.
SELECT
    building_id,
    tile,
    round(height_m, 2) AS height_m,
    roof_type,
    round(footprint_area_m2, 1) AS footprint_area_m2,
    round(rmse_m, 2) AS rmse_m
FROM buildings
WHERE height_m IS NOT NULL
ORDER BY buildings.height_m DESC, building_id
LIMIT 25;
