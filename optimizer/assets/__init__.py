"""What a site is made of, as the site file describes it. Data and its checks; no physics, no numerics."""

from optimizer.assets.base import Asset
from optimizer.assets.battery import Battery, Cells, Thermal
from optimizer.assets.genset import Genset
from optimizer.assets.load import Load
from optimizer.assets.pv import Pv

__all__ = ["Asset", "Battery", "Cells", "Genset", "Load", "Pv", "Thermal"]
