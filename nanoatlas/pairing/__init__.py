"""The rules that make synapses from terminals, and their confidence. Start with settings.py."""
