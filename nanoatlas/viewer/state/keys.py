"""What each key does, and the list that tells the user. The page and the window both follow these."""

from nanoatlas.viewer.state.camera import SIDES

# For each key, the name of an action in actions.py, and then its arguments as text.
BINDINGS: dict[str, tuple[str, ...]] = {
    "ArrowLeft": ("nudge", "-1", "0", "0"),
    "ArrowRight": ("nudge", "1", "0", "0"),
    "ArrowUp": ("nudge", "0", "-1", "0"),
    "ArrowDown": ("nudge", "0", "1", "0"),
    "PageUp": ("nudge", "0", "0", "-1"),
    "PageDown": ("nudge", "0", "0", "1"),
    "+": ("resize", "1.25"),
    "=": ("resize", "1.25"),
    "-": ("resize", "0.8"),
    "b": ("shape",),
    "Escape": ("select",),
    "g": ("go",),
    "f": ("fit",),
    "0": ("reset",),
    ",": ("step", "-1"),
    ".": ("step", "1"),
    "[": ("slide", "-1"),
    "]": ("slide", "1"),
    "r": ("ruler",),
    "u": ("undo",),
    "c": ("color",),
    "a": ("flip", "atlas"),
    "m": ("flip", "main"),
    "l": ("flip", "theme"),
    "p": ("flip", "partners"),
    "x": ("flip", "cut"),
    "h": ("flip", "keys"),
    "s": ("save", "picture"),
    "t": ("save", "turntable"),
    "j": ("save", "scene"),
    "e": ("save", "list"),
    "w": ("save", "page"),
}
BINDINGS.update({str(digit): ("look", side) for digit, side in enumerate(SIDES, 1)})

# The list that users see. It is written by hand, so a new binding needs a place here too.
KEYS = (
    ("drag", "turn; with the right button, pan"),
    ("wheel", "zoom; far enough, swap the views"),
    ("drag a handle", "move or resize the sVOI"),
    ("Shift, Ctrl + drag", "move, resize it from anywhere"),
    ("click", "select; click again for the structure behind"),
    ("arrows, PgUp, PgDn", "nudge the sVOI"),
    ("+  -  b", "grow it, shrink it; ball or cube"),
    ("m", "swap macro and nano"),
    ("1 to 6", "look from each side"),
    ("g  f  0", "go to the selection, fit it, reset the views"),
    (",  .", "the selection's previous and next synapse"),
    ("p", "colour the selected neuron's partners"),
    ("c  l  a", "colour by; light or dark; regions or glass"),
    ("x  [  ]", "cutting plane and image; move it"),
    ("r", "ruler"),
    ("s  t  j  e  w", "save picture, turntable, scene, list, page"),
    ("Esc  u", "deselect; undo the last edit"),
)

_GAP = " \N{EM SPACE} "
HINT = _GAP.join(["h: all keys", "drag: turn", "wheel: zoom", "Shift+drag, arrows: move sVOI", "m: swap views"])
