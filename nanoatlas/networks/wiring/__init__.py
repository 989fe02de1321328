"""Models of how neurons are wired. Start with models.py."""
