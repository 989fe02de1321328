"""What a user starts: build, convert, run, check and demo. Start with build.py."""
