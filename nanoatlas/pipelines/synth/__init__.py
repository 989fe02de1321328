"""Synthetic cortex with known synapses. The pia faces +z, and lengths are micrometres."""
