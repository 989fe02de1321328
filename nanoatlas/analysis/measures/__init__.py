"""The measures themselves, a module for each group."""
