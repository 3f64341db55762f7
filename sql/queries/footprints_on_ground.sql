-- Footprints on which the survey shows only ground, the largest first: demolished, or built after it was flown.
-- Those that lie off the survey, or whose roof returned no pulse, are left out.
WITH checked AS (
    FROM store.buildings
    UNION ALL BY NAME
    -- For an older city, which lacks these columns.
    SELECT NULL::VARCHAR[] AS flags, NULL::VARCHAR AS survey, NULL::DATE AS survey_date WHERE false
)
SELECT
    building_id,
    tile,
    status,
    round(footprint_area_m2, 1) AS footprint_area_m2,
    round(ground_z, 2) AS ground_z,
    flags,
    survey,
    survey_date,
    geometry
FROM checked
WHERE point_count = 0 AND list_contains(flags, 'ground_inside')
ORDER BY checked.footprint_area_m2 DESC, building_id;
