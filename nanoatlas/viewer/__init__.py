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

To add a key, bind it to an action of `state/actions.py` in `state/keys.py`. It needs no JavaScript. A key that shows or
hides something binds to `layer`, or to `flip` with a setting. A new setting needs a field of `State` and its values
in `CHOICES`, both in `state/state.py`, and a place in `_OPTIONAL` in `state/scene_file.py`. Read it in `scene`, where
it must also be in the key of whatever `Model.remember` keeps. Test it in tests/viewer/test_session.py.
"""
