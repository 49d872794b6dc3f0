"""The validation report, and the published tables recomputed."""
