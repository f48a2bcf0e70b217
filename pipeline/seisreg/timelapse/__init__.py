"""Time-lapse: vintages that are reconstructed together, and how alike they come out."""
