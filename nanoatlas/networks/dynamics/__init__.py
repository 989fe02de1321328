"""Models of activity on a network. Start with simulation.py. registry.py lists the kinds, and trials.py runs each."""
