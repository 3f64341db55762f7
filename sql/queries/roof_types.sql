-- How common each type of roof is, and how large and high its buildings are.
-- Only LoD2.2 counts: the levels below it are flat whatever the real roof is.
SELECT
    roof_type,
    count(*) AS building_count,
    round(100 * count(*) / sum(count(*)) OVER (), 1) AS percent,
    round(median(footprint_area_m2), 1) AS footprint_area_p50_m2,
    round(median(height_m), 1) AS height_p50_m,
    round(median(rmse_m), 3) AS rmse_p50_m
FROM buildings
WHERE lod = '2.2'
GROUP BY roof_type
ORDER BY 2 DESC, roof_type;
