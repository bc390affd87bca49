"""Bundled surveys, and simulated fields whose truth is known."""

from ._carbon_fibres import load_carbon_fibres
from ._chi_square import make_chi_square_field
from ._irish_wind import load_irish_wind
from ._jura import load_jura
from ._meuse import load_meuse
from ._sar import make_sar_lattice
from ._simulated import make_gaussian_field
from ._space_time import make_space_time_field
from ._volcano import load_volcano

__all__ = [
    "load_carbon_fibres",
    "load_irish_wind",
    "load_jura",
    "load_meuse",
    "load_volcano",
    "make_chi_square_field",
    "make_gaussian_field",
    "make_sar_lattice",
    "make_space_time_field",
]
