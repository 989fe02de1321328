"""Models of activity on a network. Start with simulation.py."""
