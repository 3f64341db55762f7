-- Roof area by slope and direction, for solar panels.
-- A roof under 10° counts as flat, since racks decide where its panels face. Directions are from grid north.
-- large_faces_m2 is the area in faces of 10 m² or more. Boxes that a building fell back to have no true roof.
SELECT
    CASE
        WHEN slope_deg < 10 THEN '0-10'
        WHEN slope_deg < 25 THEN '10-25'
        WHEN slope_deg < 45 THEN '25-45'
        WHEN slope_deg < 60 THEN '45-60'
        ELSE '60-90'
    END AS slope_class_deg,
    CASE
        WHEN slope_deg < 10 THEN 'flat'
        ELSE ['N', 'NE', 'E', 'SE', 'S', 'SW', 'W', 'NW'][1 + floor((azimuth_deg + 22.5) / 45)::INTEGER % 8]
    END AS direction,
    count(DISTINCT building_id) AS building_count,
    count(*) AS face_count,
    round(sum(area_m2), 1) AS area_m2,
    round(coalesce(sum(area_m2) FILTER (area_m2 >= 10), 0), 1) AS large_faces_m2
FROM roof_faces
SEMI JOIN (SELECT building_id FROM buildings WHERE lod = '2.2') USING (building_id)
GROUP BY 1, 2
ORDER BY 1, list_position(['N', 'NE', 'E', 'SE', 'S', 'SW', 'W', 'NW'], direction);
