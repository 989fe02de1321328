"""The viewer: a store's neurons and atlas, in a browser, a notebook, a window or a file.

Start reading at `app.py`, which opens a viewer, and `viewer.py`, which has its methods. Each package below uses only
those after it:

- `web` serves the page, and keeps each open page up to date.
- `ui` lays out the panel, turns keys and clicks into actions, and saves files.
- `page` is the JavaScript that draws in the browser, and the messages that it understands.
- `render` draws pictures on the server, with PyVista.
- `scene` says what each view shows, as plain arrays that both the page and `render` draw.
- `state` holds what the user has chosen, and the actions that change it.
- `data` reads the store, the atlas and the image. Nothing else in the viewer knows how they are laid out.
"""
