"""The `polyfit` method: cut space with planes, and select the polygons that close a solid (Ding et al., 2025)."""
