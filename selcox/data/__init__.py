"""Any container and dtype to columns; the rule that aligns per-row arguments."""
