-- Buildings that failed, fell back, fit by more than 1 m or are half without points, each with the reason.
-- Footprints with no points at all are left out: most lie off the survey. Find them with status = 'no_points'.
SELECT
    building_id,
    tile,
    status,
    CASE
        WHEN status <> 'ok' THEN reason
        WHEN rmse_m > 1 THEN 'the points lie far from the roof'
        ELSE 'over half of the outline has no points'
    END AS why,
    round(rmse_m, 2) AS rmse_m,
    round(no_data_share, 2) AS no_data_share,
    round(footprint_area_m2, 1) AS footprint_area_m2
FROM buildings
WHERE status IN ('failed', 'fallback') OR (status = 'ok' AND (rmse_m > 1 OR no_data_share > 0.5))
ORDER BY status <> 'failed', buildings.rmse_m DESC NULLS LAST, building_id;
