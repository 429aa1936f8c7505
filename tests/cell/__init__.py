"""The virtual cell: the real station, a physical part and an operator who errs (docs/cell.md)."""
