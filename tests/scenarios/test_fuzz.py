"""Any scenario gives a result or a clear refusal; a valid one gives finite, audited, repeatable figures."""

import contextlib
import json
import tomllib

import pytest
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import backtest as bt
import scenarios
from scenarios.loading import LIBRARY
from scenarios.schema import json_schema

SEEDED = {"derandomize": True, "deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
TEXTS = [path.read_text("utf-8") for path in sorted(LIBRARY.glob("*.toml"))]
KEYS = sorted({key for table in json_schema()["$defs"].values() for key in table.get("properties", ())})
SCALARS = st.one_of(
    st.sampled_from(
        [0, 1, -1, 2, 0.5, 0.001, 3, 20, 30, 1e9, 1e-300, 1e300, 2**63, "par", "stock", "bond", "", "bank"]
    ),
    st.floats(),
    st.booleans(),
    st.dates(),
    st.times(),
    st.text(max_size=5),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "scenario.toml"


def result_or_refusal(file):
    with contextlib.suppress(bt.InputError):
        result = bt.run(scenarios.load(file), paths=20, steps=3)
        json.dumps(result.to_dict(), allow_nan=False)
        assert result.checks().query("check == 'self_financing'")["passed"].all()


def tables_in(value):
    if isinstance(value, dict):
        yield value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from tables_in(item)


@pytest.mark.validation
@settings(max_examples=400, **SEEDED)
@given(st.sampled_from(TEXTS), st.data())
def test_a_changed_added_or_removed_key(file, text, data):
    tables = tomllib.loads(text)
    table = data.draw(st.sampled_from(list(tables_in(tables))))
    key = data.draw(st.sampled_from(list(table)) | st.sampled_from(list(table)) | st.sampled_from(KEYS))
    if data.draw(st.integers(0, 5)) == 5:
        table.pop(key, None)
    else:
        table[key] = data.draw(SCALARS | VALUES)
    file.write_text(tomli_w.dumps(tables), "utf-8")
    result_or_refusal(file)


@pytest.mark.validation
@settings(max_examples=150, **SEEDED)
@given(st.sampled_from(TEXTS), st.integers(0, 900), st.integers(0, 30), st.binary(max_size=6))
def test_damaged_bytes(file, text, place, removed, inserted):
    whole = text.encode()
    file.write_bytes(whole[:place] + inserted + whole[place + removed :])
    result_or_refusal(file)


def number(low, high):
    return st.floats(low, high) | st.sampled_from([low, high])


def table(**keys):
    return st.fixed_dictionaries(
        {key: v if isinstance(v, st.SearchStrategy) else st.just(v) for key, v in keys.items()}
    )


MATURITY, SHARE = number(1 / 365, 5.0), number(0.0, 0.9)
CREDIT = st.one_of(
    table(model="hazard-curve", hazard=number(0.0, 3.0), real_world_ratio=number(0.2, 2.0)),
    table(model="hazard-curve", hazard=[[1, 0.0], [2, 0.5]], default_dates=st.tuples(st.tuples(MATURITY, SHARE))),
    table(model="running-minimum"),
    table(model="stock-linked", base=SHARE, scale=number(0.0, 0.2), power=number(0.0, 2.0)),
    table(model="cir", initial=SHARE, speed=number(0.0, 3.0), level=SHARE, volatility=number(0.0, 1.0)),
    table(model="merton", face=number(10.0, 150.0), maturity=6),
    table(model="barrier", face=number(10.0, 95.0), maturity=6, barrier_rate=SHARE, surprise_hazard=SHARE),
    table(model="density", hazard=number(0.001, 1.0), news_rate=number(0.01, 0.5)),
    table(model="ratings", states=["A", "B", "D"], initial="A", generator=[[-2, 1.9, 0.1], [1, -1.5, 0.5]]),
)
CLAIM = st.one_of(
    table(type=st.sampled_from(["call", "put"]), strike=number(10.0, 300.0), maturity=MATURITY, recovery=SHARE),
    table(type="put", strike=number(10.0, 300.0), maturity=MATURITY, defaultable=False),
    table(type="bond", maturity=MATURITY, face=number(0.01, 1e9), coupon=number(0.0, 0.2), recovery=SHARE),
    table(type="cds", maturity=MATURITY, spread=SHARE, recovery=SHARE, frequency=st.sampled_from([0, 4, 12])),
)
STRATEGY = table(
    type=st.sampled_from(["delta", "jump", "min-variance"]),
    using=st.permutations(["stock", "bond", "cds"]),
    every=st.integers(1, 3),
    delay=st.sampled_from([0, 0.1]),
    band=st.sampled_from([0, 0.05]),
)
VALID = table(
    market=table(
        rate=number(-0.05, 0.2),
        stock=table(spot=100, volatility=number(0.05, 1.0), lending_fee=number(0.0, 0.05)),
        credit=CREDIT,
        borrowing_spread=number(0.0, 0.05),
        realized_recovery=st.none() | SHARE,
    ),
    claim=CLAIM,
    instruments=table(
        bond=table(type="bond", maturity=MATURITY), cds=table(type="cds", maturity=6, spread=0.05, recovery=0.4)
    ),
    strategies=table(one=STRATEGY),
    costs=table(stock=number(0.0, 0.01), cds=table(fixed=SHARE)),
    run=table(paths=st.integers(1, 60), steps=st.integers(1, 6), seed=st.integers(0, 2**32), attribution=st.booleans()),
)


@pytest.mark.validation
@settings(max_examples=80, **SEEDED)
@given(VALID)
def test_a_valid_scenario_is_finite_audited_and_repeatable(tables):
    first, again = (bt.run(bt.Scenario(**tables)) for _ in range(2))
    assert first.passed
    assert json.dumps(first.to_dict(), allow_nan=False) == json.dumps(again.to_dict())
