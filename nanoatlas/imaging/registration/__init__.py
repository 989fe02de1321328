"""Aligning a specimen with an atlas. Start with register.py."""
