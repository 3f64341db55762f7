-- One row for each input file: how far it came, what it holds, and the seconds that each stage spent on it.
CREATE VIEW tiles AS
SELECT
    tiles.* EXCLUDE (
        points_s, classes_s, buildings_s, height_maps_s, wireframes_s, solids_s, completions_s, survey, survey_date
    ),
    coalesce(building_count, 0) AS building_count,
    coalesce(ok_count, 0) AS ok_count,
    coalesce(fallback_count, 0) AS fallback_count,
    coalesce(no_points_count, 0) AS no_points_count,
    coalesce(failed_count, 0) AS failed_count,
    rmse_p50_m,
    points_s, classes_s, buildings_s, height_maps_s, wireframes_s, solids_s, completions_s,
    coalesce(flagged_count, 0) AS flagged_count,
    coalesce(flag_counts, MAP {}) AS flag_counts,
    survey, survey_date
FROM store.tiles AS tiles
LEFT JOIN (
    SELECT
        tile,
        count(*) AS building_count,
        count(*) FILTER (status = 'ok') AS ok_count,
        count(*) FILTER (status = 'fallback') AS fallback_count,
        count(*) FILTER (status = 'no_points') AS no_points_count,
        count(*) FILTER (status = 'failed') AS failed_count,
        median(rmse_m) AS rmse_p50_m,
        count(*) FILTER (len(flags) > 0) AS flagged_count
    FROM store.buildings
    GROUP BY tile
) USING (tile)
LEFT JOIN (
    SELECT tile, histogram(flag) AS flag_counts
    FROM (SELECT tile, unnest(flags) AS flag FROM store.buildings)
    GROUP BY tile
) USING (tile)
ORDER BY tile;
