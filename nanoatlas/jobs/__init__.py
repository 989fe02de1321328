"""What a user starts: build, convert, run, check and demo. Start with build.py.

Each checks its options, and then calls the layers below. options.py holds the options of a build, and build_plan.py
turns them into the inputs of the stages. `nanoatlas run` has no module of that name: job.py reads a job file and runs
it, with image_stages.py for the images.

To add an option to a build, give it the same name and default in `BuildOptions`, in `build` and in
cli/commands/build.py. Pass it on in the last two, and use it in build_plan.py. Job files then take it without more
code. The store records it, unless it is in `_NOT_SETTINGS` in options.py. Test it in tests/jobs/test_jobs.py.
"""
