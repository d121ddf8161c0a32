from dataclasses import replace

import pandas as pd

import jgamma
from tests.saved.make import FOLDER


def test_a_saved_river_keeps_its_dates_but_not_the_name_of_its_gauge(tmp_path):
    fit = jgamma.load(FOLDER / "bounded.v2.json")
    dates, path = fit.residuals().index, tmp_path / "fit.json"
    replace(fit, _index=pd.MultiIndex.from_product([["secret"], dates])).save(path)
    assert "secret" not in path.read_text()
    assert jgamma.load(path).residuals().index.equals(dates)
