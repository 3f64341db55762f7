-- One row for each roof face of a building's highest level of detail.
CREATE VIEW roof_faces AS
SELECT building_id, face, slope_deg, azimuth_deg, area_m2, geometry
FROM store.roof_faces;
