"""Correcting a store, and judging how far it can be trusted.

For edits, start at editor.py, which has a method for each. pending.py collects them in memory, and then makes the next
version in four steps: update_labels.py, update_partners.py, and from revise.py update_neurons.py and
update_synapses.py. Each step rewrites only the pieces that it changes. Whatever needs the stages of a build is in
rebuild.py.

To add an edit, write a method of `Editor`. It gets a neuron from `PendingEdits.load`, changes it in place, and adds a
few words to `PendingEdits.done`. editable_neuron.py says what such a neuron holds. An edit that moves terminals also
calls `PendingEdits.follow` with one of the moves in moves.py. Add the command in cli/commands/edit.py, and a test in
tests/proofreading/test_editing.py.

For joining stores, start at merge.py. conflicts.py decides whose neuron counts, from what lineage.py has recorded.
Joining two neurons is `Editor.merge`, which uses split_join.py.

review.py, compare.py and calibrate.py change no store.
"""
