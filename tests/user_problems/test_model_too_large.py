import numpy as np
from input_cases import grid, refusal, stock

from stssm.size_structured.inputs._cost import estimate_cost
from stssm.space import Mesh

EIGHT_CLASSES = {"size_edges": np.linspace(10, 40, 9), "growth": np.eye(8, k=-1) + np.diag(np.eye(8)[-1])}


def test_a_large_model_passes_or_is_refused_by_the_memory_at_hand(monkeypatch):
    large = {"biology": EIGHT_CLASSES, "mesh": Mesh.from_grid(grid(), knots=300), "years": [2001, 2030]}
    monkeypatch.setenv("STSSM_MEMORY_GB", "16")
    needed = estimate_cost(stock(**large)).gigabytes
    assert 4 < needed < 12
    monkeypatch.setenv("STSSM_MEMORY_GB", "2")
    message = refusal(stock, **large)
    for words in (f"about {needed:.1f} GB", "has 2.0 GB", "300 knots", "Reduce the knots or the classes"):
        assert words in message
    assert len(stock(**large, kind="implicit").years) == 30


def test_absurd_dimensions_are_refused_before_anything_is_built():
    assert "limit of 5,000" in refusal(Mesh.from_grid, grid(), knots=10**9)
    assert "2 to 500 years" in refusal(stock, years=[1, 99999])
    assert "limit of 200" in refusal(stock, biology={"size_edges": np.arange(1000)})
