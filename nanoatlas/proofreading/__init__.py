"""Correcting a store, and judging how far it can be trusted.

For edits, start at editor.py, which has a method for each. pending.py collects them in memory, and then makes the next
version in four steps: update_labels.py, update_partners.py, and from revise.py update_neurons.py and
update_synapses.py. Each step rewrites only the pieces that it changes. Whatever needs the stages of a build is in
rebuild.py.

For joining stores, start at merge.py. conflicts.py decides whose neuron counts, from what lineage.py has recorded.

review.py, compare.py and calibrate.py only read.
"""
