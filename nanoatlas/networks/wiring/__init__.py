"""Models of wiring. Start with models.py, which generates each by name. fitting.py fits them to a connectome."""
