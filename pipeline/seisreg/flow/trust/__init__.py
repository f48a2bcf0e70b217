"""What a run believes of its traces: the study's recipe, each window's check of itself, and the sum of the result."""
