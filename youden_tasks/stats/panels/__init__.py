"""Panels: several markers in one score, with figures that hold in new subjects."""
