"""The rules that make synapses from terminals, and how sure each synapse is.

Start with api.py, which is all that a build or an edit calls, and settings.py, which says what decides a result. Each
rule is a module of rules/. The model behind the rule `learned` is in learned/, and verdicts.py lets a proofreader
overrule any rule.

To add a rule, follow the docstring of rules/. A rule is called from regions.py, even if no region is named. halo.py
gives it the terminals of neighbouring blocks, and surfaces.py the cable. sample.py and survey.py judge a reach from
a sample of the terminals, and autoreach.py chooses one.
"""
