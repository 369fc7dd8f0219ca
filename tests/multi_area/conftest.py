import pytest
from multi_area_cases import write_model_file

import stssm
from stssm.cli import main


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("multi-area")
    path = write_model_file(folder, "[reference_points]\nsteepness = 0.7")
    assert main(["fit", str(path), "--out", str(folder), "--quiet"]) == 0
    return folder


@pytest.fixture(scope="session")
def fit(folder):
    return stssm.open_fit(folder / "fit.nc")
