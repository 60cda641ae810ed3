import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from queuesplit.structure.site_set import from_rows, only, run, to_rows

SETS = st.frozensets(st.integers(0, 69))


@given(one=SETS, other=SETS, site=st.integers(0, 69))
def test_a_site_set_behaves_as_a_frozenset(one, other, site):
    rows = np.array([[i in members for i in range(70)] for members in (one, other)])
    a, b = from_rows(rows)
    assert (set(a | b), set(a & b), set(a - b), len(a)) == (one | other, one & other, one - other, len(one))
    assert (site in a, a.issuperset(b), bool(a)) == (site in one, one >= other, bool(one))
    assert (set(only(site)), list(run(site, 70))) == ({site}, list(range(site, 70)))
    assert (to_rows([a, b], 70) == rows).all()
