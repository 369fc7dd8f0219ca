"""Every back end and ordering, on every kind of pattern, against dense algebra."""

import mmap
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from engine_models import has_cholmod
from scipy import sparse
from scipy.spatial import Delaunay

from stssm._base.errors import InputError
from stssm.laplace._cholesky import NotPositiveDefinite, _band, _factor, _reader, _window, analyse
from stssm.laplace._cholesky._dissection import dissection_tree
from stssm.laplace._cholesky._graph import compress, symmetric_pattern
from stssm.laplace._cholesky._schedule import Schedule


def chain(size):
    return sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(size, size))


def two_ring(vertices):
    triangles = Delaunay(np.random.default_rng(1).random((vertices, 2))).simplices
    corners = (np.repeat(np.arange(len(triangles)), 3), triangles.ravel())
    incidence = sparse.csr_array((np.ones(triangles.size), corners))
    return (incidence.T @ incidence) @ (incidence.T @ incidence)


def space_time(years, vertices, sizes):
    return sparse.kron(sparse.kron(chain(years), two_ring(vertices)), np.ones((sizes, sizes)), format="coo")


def bordered(body, border):
    return sparse.block_array([[body, None], [border, sparse.eye_array(border.shape[0])]])


def with_persistent_field(years, vertices, sizes):
    field = sparse.kron(sparse.kron(np.ones((1, years)), two_ring(vertices)), np.ones((1, sizes)))
    yearly = sparse.kron(sparse.eye_array(years), np.ones((1, vertices * sizes)))
    return bordered(space_time(years, vertices, sizes), sparse.vstack([field, yearly]))


PATTERNS = {
    "one": lambda: np.ones((1, 1)),
    "diagonal": lambda: sparse.eye_array(150),
    "tridiagonal": lambda: chain(400),
    "dense": lambda: np.ones((110, 110)),
    "arrowhead": lambda: bordered(sparse.eye_array(300), np.ones((3, 300))),
    "wide arrowhead": lambda: bordered(
        sparse.block_diag([sparse.coo_array(np.ones((40, 40)))] * 4), np.ones((130, 160))
    ),
    "blocks": lambda: sparse.block_diag(
        [sparse.coo_array(np.ones((size, size))) for size in [1, 2, 3, 7, 60] * 4]
    ),
    "mesh": lambda: two_ring(600),
    "space-time": lambda: space_time(6, 40, 3),
    "persistent field": lambda: with_persistent_field(8, 30, 3),
    "random": lambda: sparse.random_array((500, 500), density=0.006, rng=np.random.default_rng(2)),
}


class Problem:
    """Shuffled entries in both triangles, some repeated and some ignored, and the dense matrix they make."""

    def __init__(self, pattern, seed=0):
        rng, pattern = np.random.default_rng(seed), sparse.coo_array(pattern)
        pattern.eliminate_zeros()
        self.size = size = pattern.shape[0]
        chosen = np.r_[np.arange(pattern.nnz), rng.permutation(pattern.nnz)[: pattern.nnz // 3]]
        name = rng.permutation(size)
        self.rows = np.r_[name[pattern.row[chosen]], -1, 0, -1].astype(np.int32)
        self.columns = np.r_[name[pattern.col[chosen]], 0, -1, -1].astype(np.int32)
        self.values = np.r_[rng.normal(size=len(chosen)), np.nan, np.inf, 1.0]
        half = np.zeros((size, size))
        np.add.at(half, (self.rows[:-3], self.columns[:-3]), self.values[:-3])
        # Barely positive definite, so that the inverse does not fade away from the diagonal.
        self.shift = 0.1 * rng.uniform(1, 2, size) - np.linalg.eigvalsh(half + half.T)[0]
        self.matrix = half + half.T + np.diag(self.shift)

    def check(self, analysis, threads=1):
        factor = analysis.factor(np.array_split(self.values, 3), self.shift, threads)
        inverse, identity = np.linalg.inv(self.matrix), np.eye(self.size)
        assert factor.logdet == pytest.approx(np.linalg.slogdet(self.matrix)[1], rel=1e-11, abs=1e-11)
        for overwrite in (False, True):
            b = np.random.default_rng(0).normal(size=(3, self.size)).T
            assert_close(factor.solve(b), inverse @ b)
            assert_close(factor.solve(b[:, 0]), inverse @ b[:, 0])
            root = factor.whiten(identity)
            assert_close(root.T @ root, inverse)
            assert_close(factor.whiten(b[:, 0]), root @ b[:, 0])
            assert_close(factor.colour(b), root.T @ b)
            assert_close(factor.colour(b[:, 0]), root.T @ b[:, 0])
            entries, diagonal = factor.selected_inverse(threads, overwrite)
            assert_close(entries, np.r_[inverse[self.rows[:-3], self.columns[:-3]], 0, 0, 0])
            assert_close(diagonal, inverse.diagonal())


def assert_close(actual, expected):
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max(initial=0) < 1e-10


@pytest.fixture(scope="module", params=PATTERNS)
def problem(request):
    return Problem(PATTERNS[request.param]())


@pytest.fixture(params=["auto", "band", "two-ended band", "dissection", "minimum degree", "cholmod"])
def analyser(request, monkeypatch):
    """Like `analyse`, with one ordering forced, and with threads at work however small the matrix."""
    method = request.param
    if method == "cholmod" and not has_cholmod():
        pytest.skip("needs stssm[cholmod]")
    if method == "minimum degree":
        monkeypatch.setitem(sys.modules, "pymetis", None)
    monkeypatch.setattr(_factor, "_FLOPS_WORTH_THREADS", 0)
    monkeypatch.setattr(_window, "_FLOPS_WORTH_SHARING", 0)
    if "band" in method:
        monkeypatch.setattr(_band, "_FLOPS_WORTH_TUNING", np.inf if method == "band" else 0)

    def analyser(size, rows, columns):
        if method in ("auto", "cholmod") or not size:
            return analyse(size, rows, columns, "cholmod" if method == "cholmod" else "auto")
        graph = compress(symmetric_pattern(size, rows, columns))
        tree = _band.band_tree(graph) if "band" in method else dissection_tree(graph)
        return _factor.BlockAnalysis(Schedule(tree), rows, columns)

    return analyser


def test_agrees_with_dense_algebra(problem, analyser):
    analysis = analyser(problem.size, problem.rows, problem.columns)
    problem.check(analysis)
    problem.check(analysis, threads=3)  # on recycled storage


@pytest.mark.parametrize("pattern", [space_time(12, 12, 4), with_persistent_field(12, 12, 4), chain(600)])
def test_inverse_that_frees_its_memory_as_it_goes(analyser, pattern, monkeypatch):
    monkeypatch.setattr(_factor, "_RECYCLED_BYTES", 0)
    monkeypatch.setattr(_reader, "_CHUNK", mmap.PAGESIZE // 8)
    problem = Problem(pattern)
    problem.check(analyser(problem.size, problem.rows, problem.columns), threads=2)


def test_random_patterns(analyser):
    rng = np.random.default_rng(3)
    for seed in range(25):
        size = int(rng.integers(2, 70))
        pattern = sparse.random_array((size, size), density=min(1, rng.exponential(2) / size), rng=rng)
        repeats = np.repeat(np.arange(size), rng.integers(1, 4, size))
        problem = Problem((pattern + sparse.eye_array(size)).toarray()[np.ix_(repeats, repeats)], seed)
        problem.check(analyser(problem.size, problem.rows, problem.columns), threads=1 + seed % 2)


@pytest.mark.parametrize("bad", [-1e6, np.nan, np.inf])
def test_names_the_failing_pivot(problem, analyser, bad):
    analysis = analyser(problem.size, problem.rows, problem.columns)
    for threads, variable in enumerate([0, problem.size // 2], start=1):
        shift = np.where(np.arange(problem.size) == variable, bad, problem.shift)
        with pytest.raises(NotPositiveDefinite) as failure:
            analysis.factor([problem.values], shift, threads)
        assert failure.value.position == variable


def test_nan_off_the_diagonal_names_one_of_its_variables(analyser):
    problem = Problem(two_ring(200))
    entry = np.flatnonzero(problem.rows != problem.columns)[100]
    problem.values[entry] = np.nan
    with pytest.raises(NotPositiveDefinite) as failure:
        analyser(problem.size, problem.rows, problem.columns).factor([problem.values], problem.shift)
    assert failure.value.position in (problem.rows[entry], problem.columns[entry])


@pytest.mark.parametrize("size", [0, 1, 60])
def test_pattern_without_entries(analyser, size):
    nothing = np.zeros(0, np.int32)
    analysis = analyser(size, nothing, nothing)
    factor = analysis.factor([], np.full(size, 4.0))
    assert factor.logdet == pytest.approx(size * np.log(4))
    assert_close(factor.solve(np.ones(size)), np.full(size, 0.25))
    assert factor.solve(np.ones((size, 0))).shape == (size, 0)
    assert_close(factor.selected_inverse()[1], np.full(size, 0.25))
    if size:
        with pytest.raises(NotPositiveDefinite):
            analysis.factor([])


def test_scaling_variables_loses_no_accuracy(analyser):
    problem = Problem(space_time(4, 30, 2))
    scale = 10 ** np.random.default_rng(4).uniform(-8, 8, problem.size)
    values = problem.values * scale[problem.rows] * scale[problem.columns]
    factor = analyser(problem.size, problem.rows, problem.columns).factor([values], problem.shift * scale**2)
    assert_close(factor.selected_inverse()[1] * scale**2, np.linalg.inv(problem.matrix).diagonal())


def test_threads_share_an_analysis_and_a_factor(analyser):
    problem = Problem(space_time(5, 30, 3))
    analysis, b = analyser(problem.size, problem.rows, problem.columns), np.ones(problem.size)
    shared = analysis.factor([problem.values], problem.shift)

    def work(extra):
        factor = analysis.factor([problem.values], problem.shift + extra, threads=2)
        return np.r_[shared.solve(b * extra), factor.solve(b), factor.selected_inverse(2, overwrite=True)[0]]

    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(work, range(9))), [work(extra) for extra in range(9)])


def test_long_random_walk_has_its_closed_form_in_linear_space():
    """A walk from zero with unit steps has determinant 1 and covariance min(i, j)."""
    size = 20_000
    steps = np.arange(size - 1)
    analysis = analyse(size, steps + 1, steps)
    factor = analysis.factor([-np.ones(size - 1)], np.r_[np.full(size - 1, 2.0), 1.0])
    entries, diagonal = factor.selected_inverse()
    assert factor.logdet == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(diagonal, np.arange(size) + 1, rtol=1e-6)
    np.testing.assert_allclose(entries, steps + 1, rtol=1e-6)
    assert analysis.factor_bytes < 300 * size


def test_finds_the_chain_of_years_and_the_dense_rows_in_shuffled_variables():
    years, vertices, sizes = 20, 60, 4
    pattern = sparse.coo_array(with_persistent_field(years, vertices, sizes))
    pattern.eliminate_zeros()
    name = np.random.default_rng(5).permutation(pattern.shape[0])
    analysis = analyse(pattern.shape[0], name[pattern.row], name[pattern.col])
    year, dense = vertices * sizes, vertices + years
    assert analysis.method == "band"
    assert analysis.flops < years * year * (1.5 * year + dense) ** 2


def test_dissects_a_large_mesh():
    pattern = sparse.coo_array(sparse.kron(chain(120), chain(120), format="csr"))
    analysis = analyse(120**2, pattern.row, pattern.col)
    assert analysis.method in ("nested dissection", "minimum degree")
    assert analysis.flops < 0.5 * 120**4  # a band needs 120^4


def test_overwritten_factor_refuses_to_solve():
    factor = analyse(1, [0], [0]).factor([np.ones(1)])
    factor.selected_inverse(overwrite=True)
    with pytest.raises(RuntimeError, match="overwritten"):
        factor.solve(np.ones(1))


def test_refuses_arguments_that_do_not_match():
    with pytest.raises(InputError, match="no back end 'lu'"):
        analyse(2, [0], [1], "lu")
    with pytest.raises(ValueError, match="from -1 to 1"):
        analyse(2, [0], [2])
    with pytest.raises(ValueError, match="Expected 1 values"):
        analyse(2, [0], [1]).factor([np.ones(2)])
    with pytest.raises(ValueError, match="shape"):
        analyse(2, [0], [1]).factor([np.zeros(1)], np.ones(2)).solve(np.ones(3))


def test_without_metis_a_lattice_costs_far_less_than_its_band(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    lattice = sparse.coo_array(sparse.kronsum(chain(150), chain(150)))
    analysis = analyse(150**2, lattice.row, lattice.col)
    assert analysis.method == "minimum degree"
    assert analysis.flops < 150**4 / 5


def test_missing_cholmod_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse", None)
    with pytest.raises(InputError, match=r"pip install .*\[cholmod\]"):
        analyse(2, [0], [1], "cholmod")


def test_failure_crosses_process_boundaries():
    assert pickle.loads(pickle.dumps(NotPositiveDefinite(7))).position == 7


def test_a_busy_node_of_one_year_goes_back_into_the_band():
    pattern = sparse.coo_array(bordered(chain(60), np.array([np.ones(60), abs(np.arange(60) - 30) < 2])))
    graph = compress(symmetric_pattern(62, *pattern.coords))
    choice = _band._Choice(np.array([60, 61]), graph.subgraph(np.arange(60)), np.arange(60), 2)
    found = _band._with_local_hubs_back(graph, choice)
    assert graph.variables(found.hubs).tolist() == [60]
    assert found.body.variables(found.order)[29:33].tolist() == [29, 30, 61, 31]
