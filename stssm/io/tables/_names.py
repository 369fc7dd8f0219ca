"""Column names: the spellings that mean the same."""

import re
import unicodedata
from collections.abc import Iterable

SYNONYMS = {
    "lon": ("longitude", "long", "shootlong", "shootlongitude"),
    "lat": ("latitude", "shootlat", "shootlatitude"),
    "x": ("x_km",),
    "y": ("y_km",),
    "area_swept": ("area_swept_km2", "swept_area", "areaswept", "sweptareawskm2"),
    "number": ("count", "numbers", "hlnoatlngt", "numberatlength"),
    "size": ("lngtclass", "lengthclass"),
    "sex": ("speciessex",),
    "weight": ("weight_kg",),
    "tow_id": ("tow", "haul_id", "haul"),
    "part": ("piece", "ring"),
}
# Names that may mean something else too, and so are only suggested.
_LIKELY = {
    "year": r"(\w*_)?(yr|date|datum|dato|fecha|jahr|jaar|år|année|año)(_\w*)?|\w*year\w*",
    "size": r"((fork|total|carapace)_?)?(length|len|lngt|width|fl|tl|cw)(_?class)?(_?[cm]m)?",
    "lon": r"(\w*_)?(lon|long|longitude)(_\w*)?",
    "lat": r"(\w*_)?(lat|latitude)(_\w*)?",
}
RECORD_COLUMNS = ("recordtype", "recordheader")  # of ICES's exchange files, by the old name and the new
SIDE_FILES = (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".shp.xml")


def column_key(name: object) -> str:
    """'Area Swept', 'area.swept' and 'AREA_SWEPT ' are one column; 'n_2.5' keeps its point."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().replace("\u200b", "")
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    text = re.sub(r"(?<!\d)\.|\.(?!\d)", "_", text)
    return re.sub(r"[^\w.+]+|_+", "_", text.replace("_", " ")).strip("_")


def likely_title(column: str, titles: Iterable[str]) -> str | None:
    """The first of a file's names that commonly stands for this column."""
    pattern = _LIKELY.get(column)
    return next((title for title in titles if pattern and re.fullmatch(pattern, column_key(title))), None)
