-- State, outcomes, point density and fit of each tile, failed tiles and the worst fits first.
SELECT
    tile,
    state,
    building_count,
    ok_count,
    fallback_count,
    no_points_count,
    failed_count,
    round(density, 1) AS point_density_p50,
    round(rmse_p50_m, 3) AS rmse_p50_m,
    round(rmse_p95_m, 3) AS rmse_p95_m,
    flagged_count
-- An older city lacks the last column.
FROM (FROM tiles UNION ALL BY NAME SELECT NULL::BIGINT AS flagged_count WHERE false) AS tiles
LEFT JOIN (
    SELECT tile, median(point_density) AS density, quantile_cont(rmse_m, 0.95) AS rmse_p95_m
    FROM buildings
    WHERE lod IS NOT NULL
    GROUP BY tile
) USING (tile)
ORDER BY state <> 'failed', tiles.rmse_p50_m DESC NULLS LAST, tile;
