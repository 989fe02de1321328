"""The measures themselves, a module for each group and four for the network. ../measure.py shows how to add one."""
