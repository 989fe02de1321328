"""Other tools' formats and objects. Start with api.py."""
