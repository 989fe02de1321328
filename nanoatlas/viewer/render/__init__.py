"""How the state of the viewer is drawn. Start with renderer.py."""
