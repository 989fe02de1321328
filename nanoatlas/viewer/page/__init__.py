"""The page, which draws with WebGL in the browser, and the messages that tell it what to draw.

Start at `page.js`. The scripts need no build step: `document.py` joins them, in order, into one HTML document, which
serves a browser, a notebook and a saved file alike.

It is the project's own, and not trame-vtk's local view, for a measured reason that docs/viewer.md gives. That view is
sent the tubes' meshes, where this page is sent their centre lines and makes the tubes in its shaders.
"""
