-- Buildings that failed, are flagged, fell back, fit by more than 1 m or are half without points, and why.
-- Those that failed come first, then those with the most flags. Buildings with the same flags stand together.
-- Footprints with no points and no flag are left out: most lie off the survey. Find them with status = 'no_points'.
WITH checked AS (
    FROM store.buildings
    UNION ALL BY NAME
    SELECT NULL::VARCHAR[] AS flags WHERE false  -- for an older city, which lacks the column
)
SELECT
    building_id,
    tile,
    status,
    CASE
        WHEN status <> 'ok' THEN reason
        WHEN len(flags) > 0 THEN 'flagged ' || array_to_string(flags, ', ')
        WHEN rmse_m > 1 THEN 'the points lie far from the roof'
        ELSE 'over half of the outline has no points'
    END AS why,
    round(rmse_m, 2) AS rmse_m,
    round(no_data_share, 2) AS no_data_share,
    round(footprint_area_m2, 1) AS footprint_area_m2,
    flags
FROM checked
WHERE len(flags) > 0 OR status IN ('failed', 'fallback') OR (status = 'ok' AND (rmse_m > 1 OR no_data_share > 0.5))
ORDER BY status <> 'failed', len(flags) DESC NULLS LAST, flags, checked.rmse_m DESC NULLS LAST, building_id;
