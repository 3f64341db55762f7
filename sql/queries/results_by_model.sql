-- Outcomes and fit for each model version and method.
-- model_version is the network that the run had, and method is what made the roof that was kept.
SELECT
    model_version,
    method,
    count(DISTINCT tile) AS tile_count,
    count(*) AS building_count,
    count(*) FILTER (status = 'ok') AS ok_count,
    count(*) FILTER (status = 'fallback') AS fallback_count,
    count(*) FILTER (status = 'failed') AS failed_count,
    round(median(point_density), 1) AS point_density_p50,
    round(median(rmse_m), 3) AS rmse_p50_m,
    round(quantile_cont(rmse_m, 0.95), 3) AS rmse_p95_m
FROM buildings
WHERE status <> 'no_points' AND method IS NOT NULL
GROUP BY model_version, method
ORDER BY try_cast(model_version AS INTEGER) NULLS FIRST, model_version NULLS FIRST, method;
