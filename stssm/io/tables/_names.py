"""Column names: the spellings that mean the same."""

import re
import unicodedata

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
RECORD_COLUMNS = ("recordtype", "recordheader")  # of ICES's exchange files, by the old name and the new
SIDE_FILES = (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".shp.xml")


def column_key(name: object) -> str:
    """'Area Swept', 'area.swept' and 'AREA_SWEPT ' are one column; 'n_2.5' keeps its point."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().replace("\u200b", "")
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    text = re.sub(r"(?<!\d)\.|\.(?!\d)", "_", text)
    return re.sub(r"[^\w.+]+|_+", "_", text.replace("_", " ")).strip("_")
