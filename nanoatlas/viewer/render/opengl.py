"""Whether anything can be drawn here. VTK ends the process when it finds no OpenGL, so a child process tries first."""

import os
import subprocess
import sys
from functools import cache

from nanoatlas.core.errors import InputError

_TRIAL = """
import os
if os.name == "posix":
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import vtkmodules.vtkRenderingOpenGL2, vtkmodules.vtkRenderingUI
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.SetMultiSamples(0)
window.SetSize(8, 8)
window.Render()
print(window.GetClassName() if window.SupportsOpenGL() else "", flush=True)
"""
_REMEDY = (
    "install Mesa: on Debian or Ubuntu `apt-get install libegl1 libgl1-mesa-dri libosmesa6`, on Fedora or RHEL"
    " `dnf install mesa-libEGL mesa-dri-drivers`, without root `conda install -c conda-forge mesalib`"
)
_PATIENCE_SECONDS = 120
_WITHOUT_DISPLAY = ("EGL", "OSOpenGL")  # in the names of VTK's windows


@cache
def start_trial() -> subprocess.Popen[str]:
    """Start the child process. Call this early, so that it runs beside the caller's own start-up."""
    command = [sys.executable, "-P", "-c", _TRIAL]
    nowhere = subprocess.DEVNULL
    return subprocess.Popen(command, text=True, stdin=nowhere, stdout=subprocess.PIPE, stderr=nowhere)


@cache
def window_class() -> str:
    """Return the kind of VTK window that works here, or "" for none."""
    trial = start_trial()
    try:
        printed, _ = trial.communicate(timeout=_PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        trial.kill()
        trial.communicate()
        return ""
    words = printed.split()
    return words[-1] if words and words[-1].startswith("vtk") else ""


def need_opengl() -> None:
    """Raise an InputError that says what to install, unless pictures can be drawn."""
    if not window_class():
        raise InputError("nothing can be drawn, because there is no usable OpenGL", _REMEDY, code="no-opengl")


def need_display() -> None:
    """Raise an InputError, unless a window can be opened."""
    has_display = sys.platform in ("win32", "darwin") or os.environ.get("DISPLAY")
    if has_display:
        need_opengl()
    if not has_display or any(name in window_class() for name in _WITHOUT_DISPLAY):
        remedy = "use --web to view it in a browser, or --screenshot FILE for a picture"
        raise InputError("there is no display with OpenGL for a window", remedy, code="no-display")
