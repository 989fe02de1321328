"""The live page's server. Start at `server.py`; `connection.py` keeps one open page up to date."""
