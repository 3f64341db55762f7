-- One row for every building found or footprint given, followed by the footprint's own columns.
CREATE VIEW buildings AS
SELECT *
FROM store.buildings
LEFT JOIN store.areas USING (building_id)
LEFT JOIN store.footprint_attributes USING (building_id);
