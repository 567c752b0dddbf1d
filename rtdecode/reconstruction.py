"""Sound rebuilt from the brain signal through the WORLD vocoder. It is not intelligible."""

from rtdecode.papers.mcca.comparison import compare, measure
from rtdecode.papers.mcca.reconstruction import Rebuilt, reconstruct

__all__ = ["Rebuilt", "compare", "measure", "reconstruct"]
