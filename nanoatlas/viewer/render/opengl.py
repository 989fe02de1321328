"""Whether anything can be drawn here. VTK ends the process when it finds no OpenGL, so a child process tries first."""

import os
import subprocess
import sys
from functools import cache

from nanoatlas.core.errors import InputError

_TRIAL = """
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
_PATIENCE = 120


@cache
def start_trial() -> subprocess.Popen[str]:
    """Call this early: the trial then runs beside the caller's own start-up."""
    code = "import os\nif os.name == 'posix':\n import resource\n resource.setrlimit(resource.RLIMIT_CORE, (0, 0))"
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-P", "-c", code + _TRIAL], text=True, **options)  # type: ignore[call-overload]


@cache
def window_class() -> str:
    """The kind of VTK window that works here, or "" for none."""
    trial = start_trial()
    try:
        words = trial.communicate(timeout=_PATIENCE)[0].split()
    except subprocess.TimeoutExpired:
        trial.kill()
        trial.communicate()
        return ""
    return words[-1] if words and words[-1].startswith("vtk") else ""


def need_opengl() -> None:
    if not window_class():
        raise InputError("nothing can be drawn, because there is no usable OpenGL", _REMEDY, code="no-opengl")


def need_display() -> None:
    unset = sys.platform not in ("win32", "darwin") and not os.environ.get("DISPLAY")
    if not unset:
        need_opengl()
    if unset or any(headless in window_class() for headless in ("EGL", "OSOpenGL")):
        remedy = "use --web to view it in a browser, or --screenshot FILE for a picture"
        raise InputError("there is no display with OpenGL for a window", remedy, code="no-display")
