-- One row for each edge of a roof. Edges of one building that share a corner number meet there.
CREATE VIEW wireframe_edges AS
SELECT building_id, edge, kind, length_m, x1, y1, z1, x2, y2, z2, corner1, corner2
FROM store.wireframe_edges;
