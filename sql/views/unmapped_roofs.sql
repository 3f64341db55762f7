-- One row for each roof that the survey shows and no footprint covers. Empty in a city without footprints.
CREATE VIEW unmapped_roofs AS
SELECT roof_id, tile, area_m2, height_m, ground_z, attached_to, flags, survey, survey_date, geometry
FROM store.unmapped_roofs;
