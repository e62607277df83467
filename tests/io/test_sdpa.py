import gzip
import io
import re

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import difflmi as dl

# Least 2x + y with [[x, 1], [1, y]] ⪰ 0, x ≥ 0.25 and y ≥ -3: 2√2 at x = 1/√2.
PLAIN = """2
2
2 -2
2 1
0 1 1 2 -1
1 1 1 1 1
2 1 2 2 1
0 2 1 1 0.25
0 2 2 2 -3
1 2 1 1 1
2 2 2 2 1
"""
DECORATED = """"A title, by Müller: 3 blocks
* another comment
  2 = mDIM
  2 nBLOCK

(2, -2) = bLOCKsTRUCT
{+2.0D0,
 1.}
0,1,2,1,-1.0e+00
1\t1\t1\t1\t1 * a remark
2 1 2 2 1
0 2 1 1 .25
0 2 2 2 −3
1 2 1 1 1
2.0 2 2 2 1"""


def read(data):
    return dl.io.read_sdpa(io.BytesIO(data) if isinstance(data, bytes) else io.StringIO(data))


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        DECORATED,
        PLAIN + "0 1 2 1 -1\n",
        PLAIN.replace("\n", "\r\n").encode() + b"\x1a",
        PLAIN.replace("\n", "\r").encode(),
        ('"Müller\n' + PLAIN).encode("cp1252"),
        gzip.compress(PLAIN.encode(), mtime=0),
        *(DECORATED.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
    ],
    ids=range(11),
)
def test_every_spelling_gives_the_same_data(data):
    problem = read(data)
    assert problem.block_sizes == (2, -2) and problem.c.tolist() == [2, 1]
    assert problem.block(0).tolist() == [[[0, -1], [-1, 0]], [[1, 0], [0, 0]], [[0, 0], [0, 1]]]
    assert problem.block(-1).tolist() == [[0.25, -3], [1, 0], [0, 1]]


@pytest.mark.parametrize("solver", [None, dl.CvxpyLayers()])
def test_solve_and_differentiate(tmp_path, solver):
    (path := tmp_path / "small.dat-s").write_text(PLAIN)

    @eqx.filter_jit
    @eqx.filter_grad(has_aux=True)
    def gradient(problem):
        solution = problem.solve(solver=solver)
        return solution.value, solution

    slopes, solution = gradient(dl.io.read_sdpa(path))
    root = np.sqrt(2)
    assert solution.value == pytest.approx(2 * root, rel=1e-7)
    np.testing.assert_allclose(solution.duals[0], [[2, -root], [-root, 1]], atol=1e-4)
    np.testing.assert_allclose(solution.duals[1], [0, 0], atol=1e-6)
    np.testing.assert_allclose(slopes.c, [1 / root, root], rtol=5e-5)


def test_a_huge_problem_is_read_but_refused():
    with pytest.raises(MemoryError, match="GB"):
        read("1\n1\n200000\n1\n1 1 1 1 1\n").solve()
    with pytest.raises(MemoryError, match="limit is 268,435,456"):
        read("1\n1\n200000\n1\n1 1 1 1 1\n").block(0)


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (1, "two", "line 1: .*number of variables, got 'two'"),
        (1, "0", "line 1: .*positive"),
        (1, "1e9", "line 1: the limit .* is 1,000,000"),
        (2, "1e300", "line 2: the limit .* is 100,000"),
        (3, "2 -3000000000", "line 3: the limit .* is 1,000,000"),
        (2, "1.5", "line 2: .*whole number"),
        (3, "2 0", "line 3: .*size 0"),
        (3, "2 -2 3", "line 3: expected 2 .*block sizes, got 3"),
        (4, "2", "line 5: .*cost vector, which begins on line 4"),
        (4, "2,5 1,5", "line 4: .*got 4"),
        (5, "0 1 1 2", "line 5: expected 5 numbers"),
        (5, "0 1 1 2 -1,5", "line 5: .*decimal comma"),
        (5, "0 1 1 2 nan", "line 5: .*finite"),
        (5, "3 1 1 2 1", "line 5: matrix 3"),
        (5, "0 3 1 2 1", "line 5: block 3"),
        (5, "0 1 0 2 1", r"line 5: entry \(0, 2\) is outside"),
        (5, "0 2 1 2 1", "line 5: .*off the diagonal"),
        (7, "1 1 1 1 1", "line 7: .*already set.*line 6"),
        (7, "0 1 2 1 5", "line 7: .*already set.*line 5"),
        (11, "*INTEGER", "line 11: integer variables"),
    ],
)
def test_an_error_names_the_line(line, text, message):
    lines = PLAIN.splitlines()
    lines[line - 1] = text
    with pytest.raises(ValueError, match=message):
        read("\r\n".join(lines))


@pytest.mark.parametrize("kept", [0, 2, 4])
def test_a_file_that_ends_early(kept):
    with pytest.raises(ValueError, match="file ends before"):
        read("\n".join(PLAIN.splitlines()[:kept]))


def test_a_damaged_or_oversized_archive_is_named(tmp_path):
    path, packed = tmp_path / "bad.dat-s.gz", gzip.compress(PLAIN.encode())
    for data in (packed[:-12], packed[:5], packed[:-6] + b"\0" * 6, packed[:12] + packed[14:]):
        path.write_bytes(data)
        with pytest.raises(ValueError, match=r"bad\.dat-s\.gz: .*cut off or damaged"):
            dl.io.read_sdpa(path)
    path.write_bytes(gzip.compress(b"\n" * 2**20) * 300)
    with pytest.raises(ValueError, match=r"bad\.dat-s\.gz: .*limited to 256 MiB"):
        dl.io.read_sdpa(path)


PIECES = st.one_of(
    st.sampled_from(["", " ", "\n", "\r", "-", ".", ",", "*", "0", "e", "nan", "1e999", "9" * 30]),
    st.integers(-3, 3).map(str),
    st.text(max_size=3),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.sampled_from([PLAIN, DECORATED]),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 4), PIECES), min_size=1, max_size=4),
    st.booleans(),
)
def test_mutated_text_gives_a_problem_or_names_a_line(text, edits, binary):
    for position, length, piece in edits:
        position %= len(text) + 1
        text = text[:position] + piece + text[position + length :]
    try:
        problem = read(text.encode() if binary else text)
    except ValueError as error:
        line = re.match(r"file, line (\d+): ", str(error))
        assert line and 1 <= int(line[1]) <= len(re.split(r"\r\n|\r|\n", text))
        return
    matrix, block, row, column = problem.indices.T
    assert problem.indices.min() >= 0 and matrix.max() <= len(problem.c)
    assert np.all((row <= column) & (column < np.abs(problem.block_sizes)[block]))
    assert np.isfinite(problem.entries).all() and np.isfinite(problem.c).all()
