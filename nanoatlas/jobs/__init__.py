"""What a user starts: build, convert, run, check and demo. Start with build.py.

Each job checks its options, and then calls the layers below. options.py holds the options of a build, build_plan.py
turns them into the inputs of the stages, and job.py reads them from a job file.
"""
