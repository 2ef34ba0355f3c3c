"""pandas tables that are built from the parameters, against the plain call."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from batlab.compiler.tracing import Untraceable

from .checks import Graph, agree
from .machine import function_of, rows

rng = np.random.default_rng(17)
POINT = {"a": 0.73, "b": 1.9, "v": rng.normal(size=5), "m": rng.normal(size=(3, 4))}
df = pd.DataFrame({"g": list("pqpqq"), "x": np.arange(5.0), "y": rng.normal(size=5)}, index=[7, 3, 9, 1, 0])


def table(a, b):
    return pd.DataFrame({"mu": [a, b], "s": [1.5, a * b], "k": [1, 2], "name": ["A", "B"]}, index=["p", "q"])


def filled_by_labels(a, b):
    t = pd.DataFrame(index=["p", "q"], columns=["mu", "s"], dtype=float)
    t.loc["p", "mu"], t.at["q", "mu"], t.loc[:, "s"] = a, b, 2.0
    t.iloc[1, 1] *= a
    t.loc["r"] = [a, b]
    t["z"] = t.mu * 2
    t["s"] += t.z
    return t


def filled_by_masks(a, b):
    t = df.copy()
    t["m"] = 0.0
    t.loc[t.g == "p", "m"] = a
    t.loc[t.x > b, "m"] += b
    t["w"] = t.x * 2
    return t.m + t.w


def filled_series(a, b):
    grown, given = pd.Series(dtype=float), pd.Series(0.0, index=["q", "p"])
    grown["p"], grown.loc["q"], given.iloc[0] = a, b, a
    grown["p"] += 1
    return grown.loc[df.g].values + given["q"]


NAMES = {f.__name__: f for f in (table, filled_by_labels, filled_by_masks, filled_series)}
NAMES |= {"pd": pd, "stats": stats, "df": df}
CALLS = """
table(a, b).loc["p", "mu"] ; table(a, b).loc[df.g, "mu"].values ; table(a, b).loc["q"].s
table(a, b).loc["q"]["mu"] ; table(a, b).loc[df.g].s.to_numpy() ; table(a, b).loc[:, ["mu", "s"]].values
table(a, b).iloc[1, 0] ; table(a, b).at["q", "s"] ; table(a, b).mu["p"] ; table(a, b).mu.loc[df.g].values
df.g.map(table(a, b).mu).values ; table(a, b).set_index("name").loc["B", "s"]
df.merge(table(a, b), left_on="g", right_index=True).mu.values ; df.join(table(a, b), on="g").s.values
pd.merge(df, table(a, b).reset_index(), left_on="g", right_on="index").s.values
pd.DataFrame(m, index=list("pqr"), columns=list("wxyz")).loc["q", "y"] ; pd.DataFrame(m).loc[1, 2]
pd.DataFrame(data=m, columns=list("wxyz")).sum().values
np.exp(pd.DataFrame(m, columns=list("wxyz"))).x.values ; (pd.DataFrame(m) * 2).loc[1].values
pd.DataFrame(m).T.loc[3].values ; np.sum(pd.DataFrame(m).values) ; np.asarray(pd.DataFrame(m))
pd.DataFrame([{"n": "p", "v": a}, {"n": "q", "v": 2}]).set_index("n").loc["p", "v"]
pd.Series({"p": a, "q": b}).loc[df.g].values ; pd.Series([a, b], index=["p", "q"])["q"]
pd.Series(a, index=["p", "q"]).sum() ; pd.Series(data=v).values
sum(r.mu * r.k for r in table(a, b).itertuples()) ; sum(r["mu"] * len(n) for n, r in table(a, b).iterrows())
table(a, b).loc[table(a, b).k > 1, "s"].sum() ; table(a, b).loc[table(a, b).mu > 1, "s"].sum()
table(a, b).reindex(["q", "z"]).mu.fillna(3).values ; pd.concat([table(a, b), table(b, a)]).mu.values
pd.DataFrame({"g": df.g, "r": df.y - a}).groupby("g").r.sum().values
pd.DataFrame({"g": df.g, "r": df.y - a}).groupby("g")["r"].mean().loc["q"]
pd.DataFrame({"t": df.x, "r": v}).set_index("t").loc[1.0:3.0, "r"].values
pd.DataFrame(m).stack().loc[(1, 2)] ; a * isinstance(table(a, b), pd.DataFrame) * ("mu" in table(a, b))
(pd.DataFrame(m) @ v[:4]).values ; table(a, b)[["mu", "s"]].mean(axis=1).values
filled_by_labels(a, b).values ; filled_by_labels(a, b).loc["r", "z"] ; filled_by_masks(a, b).values
filled_series(a, b) ; pd.DataFrame({"x": v, "c": a}).loc[2:3].values
(table(a, b).loc["p", ["mu", "s"]] * 2).sum() ; stats.norm.logpdf(df.y, table(a, b).loc[df.g, "mu"], 2)
pd.DataFrame.from_dict({"p": [a, 1], "q": [b, 2]}, orient="index").loc["q", 0]
pd.DataFrame(m.ravel(), pd.MultiIndex.from_product([["p", "q"], range(6)])).loc[("q", 1), 0]
"""
REFUSED = """
table(a, b).sort_values("mu").s.values ; table(a, b).set_index("mu").s.values
table(a, b).query("k>1").mu.values ; df.merge(table(a, b), left_on="x", right_on="mu").s.values
"""


@pytest.mark.parametrize("call", rows(CALLS))
def test_a_call_agrees_with_the_plain_one(call):
    agree(function_of(call, POINT, **NAMES), **POINT)


@pytest.mark.parametrize("call", rows(REFUSED))
def test_what_needs_the_values_themselves_is_refused(call):
    with pytest.raises(Untraceable, match=r"parameter|merge"):
        Graph(function_of(call, POINT, **NAMES), **POINT)


def test_the_users_own_table_is_not_written_to():
    def write(a):
        df.loc[7, "y"] = a
        return df.y.sum()

    before = df.copy()
    with pytest.raises(Untraceable, match="from outside the function is changed"):
        Graph(write, a=1.0)
    pd.testing.assert_frame_equal(df, before)
