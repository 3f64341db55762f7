from roofwright.reconstruct.size_limits import has_roof

__all__ = ["has_roof"]
