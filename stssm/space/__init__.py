"""Maps: projection, meshes, finite elements and movement. Positions are in km, areas in km2."""

from stssm.space._diffusion import diffusion
from stssm.space._elements import FiniteElements, finite_elements
from stssm.space._grid import read_grid
from stssm.space._locate import nearest_point
from stssm.space._mesh import Cells, Mesh
from stssm.space._polygons import read_outline
from stssm.space._projection import POSITION_COLUMNS, Projection
from stssm.space._settings import MESH_KEYS, mesh_from_settings
from stssm.space._sources import names_column

__all__ = [
    "MESH_KEYS",
    "POSITION_COLUMNS",
    "Cells",
    "FiniteElements",
    "Mesh",
    "Projection",
    "diffusion",
    "finite_elements",
    "mesh_from_settings",
    "names_column",
    "nearest_point",
    "read_grid",
    "read_outline",
]
