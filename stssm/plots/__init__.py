"""Self-contained HTML pages with charts and maps. Every label is treated as text.

page = Page("Title")
page.section("Abundance")
chart = Chart("Class 1", x_label="Year", y_label="Number").line(years, values, "Fit", low=low, high=high)
page.figure([chart], caption="What the reader should see.")
page.write("report.html")
Figures(page.figures)["abundance"].savefig("abundance.pdf")
"""

from stssm.plots._chart import Chart, qq_chart
from stssm.plots._figures import Figures
from stssm.plots._map import ColourScale, Map, MapFrame, ordered_colours
from stssm.plots._page import Page, Status
from stssm.plots._text import readable

__all__ = [
    "Chart",
    "ColourScale",
    "Figures",
    "Map",
    "MapFrame",
    "Page",
    "Status",
    "ordered_colours",
    "qq_chart",
    "readable",
]
