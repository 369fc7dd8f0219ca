"""The [mesh] section of a model file."""

from typing import Any

from stssm._base.errors import InputError
from stssm.io.tables import TABLE_KEYS, build, check_keys
from stssm.space._mesh import Mesh

_BUILDERS: dict[str, Any] = {
    "vertices": Mesh.from_tables,
    "grid": Mesh.from_grid,
    "polygon": Mesh.from_polygon,
    "tows": Mesh.from_tows,
}
MESH_KEYS = [*_BUILDERS, "triangles", "knots", "interpolation", "areas", "barrier", *TABLE_KEYS[1:]]


def mesh_from_settings(settings: Any) -> Mesh:
    """The mesh of a model file. How to read its main table may be said in [mesh] itself, as in [survey]."""
    check_keys(settings, MESH_KEYS, "[mesh]")
    sources = [key for key in _BUILDERS if key in settings]
    if len(sources) != 1 and sources != ["vertices", "grid"]:
        raise InputError(
            "[mesh] needs exactly one of 'grid', 'polygon' or 'tows', with 'knots'; or 'vertices' with "
            "'triangles' and perhaps 'grid'. With only a survey, name its file of positions as 'tows'."
        )
    source = sources[0]
    options = {key: value for key, value in settings.items() if key in TABLE_KEYS}
    arguments = {key: value for key, value in settings.items() if key not in TABLE_KEYS}
    if options:
        own = settings[source]
        arguments[source] = options | (own if isinstance(own, dict) else {"file": own})
    return build(_BUILDERS[source], arguments, f"[mesh], with {source!r},")
