"""The jump model: when the drift jumps, and where to. It needs only NumPy.

Nothing outside this folder knows the form of the rate or of the law. All other code asks the
declaration that `IN_USE` names, as `interface` describes.
"""

from pdifmp_tasks.jumps.interface import JumpModel
from pdifmp_tasks.jumps.paper import PaperJumps

IN_USE: type[JumpModel] = PaperJumps  # type: ignore[assignment]
