"""The rules that make synapses from terminals, and how sure each synapse is.

Start with api.py, which is all that a build or an edit calls, and settings.py, which says what decides a result. Each
rule is a module of rules/. The model behind the rule `learned` is in learned/, and verdicts.py lets a proofreader
overrule any rule.
"""
