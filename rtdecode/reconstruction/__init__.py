"""Sound rebuilt from the brain signal through the WORLD vocoder. It is not intelligible."""

from rtdecode.reconstruction.comparison import compare
from rtdecode.reconstruction.measures import measure
from rtdecode.reconstruction.rebuilding import Rebuilt, reconstruct

__all__ = ["Rebuilt", "compare", "measure", "reconstruct"]
