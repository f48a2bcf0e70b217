"""Evidence for a survey whose truth nobody has: blind scores, maps, sections and the report."""
