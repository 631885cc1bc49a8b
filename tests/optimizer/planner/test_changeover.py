"""Gensets behind one changeover switch."""

from tests.support.sites import make_site


def genset(name, rated_kw, changeover="ats", **keys):
    return {"name": name, "rated_kw": rated_kw, "cost_per_kwh": 0.5, "changeover": changeover} | keys


def test_each_switch_counts_with_its_largest_genset():
    others = [genset("c", 7, "other"), genset("d", 7, "other"), genset("e", 1, None), genset("f", 2, None)]
    site = make_site(genset=[genset("a", 10), genset("b", 20), *others])
    assert site.gensets_max_kw() == 20 + 7 + 1 + 2
    assert (site.gensets_max_kw(site.genset[::2]), site.gensets_max_kw([])) == (10 + 7 + 1, 0)
