"""Correcting a store, and judging how far it can be trusted.

For edits, start at editor.py. pending.py collects them, and revise.py turns them into the next version, through
update_neurons.py and update_synapses.py. merge.py joins stores. review.py, compare.py and calibrate.py only read.
"""
