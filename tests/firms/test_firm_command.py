import pytest

FIRM = "--assets 100 --volatility 0.3 --rate 0.05 --maturity 1"
TREE = "binomial --assets 100 --rate 0.1823215568 --maturity 1 --up 0.4 --down -0.4"
QUOTE = "--equity 50 --equity-volatility 0.595779 --face 52.6432 --rate 0.05 --maturity 1"


@pytest.mark.parametrize(
    ("arguments", "key", "value"),
    [
        (f"{FIRM} --debt 50", "face", 52.6432),
        (f"merton {FIRM} --debt 50 --assets-kept 0.5", "equity", 49.6225),
        (f"barrier {FIRM} --barrier-rate 0.4 --debt 90", "spread", 0.114251),
        (f"{TREE} --up-probability 0.9 --equity 40", "debt_return", 0.24),
        (
            f"non-tradeable {FIRM} --fixed-assets 50 --drift 0.1 --price-of-risk 0.82 --debt 25",
            "face",
            26.5908,
        ),
        (QUOTE, "debt", 50),
    ],
)
def test_each_model_prints_json_and_a_table(tauhedge, arguments, key, value):
    document = tauhedge("firm", *arguments.split(), "--json").json
    assert document[key] == pytest.approx(value, rel=1e-5)
    table = tauhedge("firm", *arguments.split())
    assert table.status == 0
    assert f"{document[key]:.6g}" in table.out.split()


def test_the_term_structure(tauhedge):
    arguments = ["firm", *FIRM.split(), "--debt", 50, "--maturities", "1,5"]
    one, five = tauhedge(*arguments, "--json").json["spreads"]
    assert one == {"maturity": 1, "spread": pytest.approx(0.001515, abs=1e-6)}
    assert tauhedge(*arguments).out.split()[-2:] == ["5", f"{five['spread']:.6g}"]


def test_paying_more_than_a_claim_is_worth_is_pointed_out(tauhedge):
    arguments = ["firm", *FIRM.split(), "--equity", 30, "--json"]
    assert "the lenders pay 70 for debt worth 69.756" in tauhedge(*arguments, "--fixed-assets", 5).err
    assert tauhedge(*arguments).err == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "--assets: is missing"),
        ("mertn", "Did you mean 'merton'?"),
        (FIRM, "exactly one of"),
        (f"{FIRM} --debt nan", "--debt: "),
        (f"{FIRM} --debt 90 --assets-kept 0.5", "At most"),
        (f"{FIRM} --debt 50 --barrier-rate 0.1", "--barrier-rate: the merton model does not take it"),
        (f"barrier {FIRM} --face 50", "--barrier-rate: is missing"),
        (f"barrier {FIRM} --face 120 --barrier-rate 0.1", "starts in default"),
        (f"{FIRM} --debt 50 --maturities 1y", "--maturities: must be years"),
        (f"{QUOTE} --assets 100", "--assets: --equity-volatility implies it"),
        (f"barrier {QUOTE}", "--barrier-rate: is missing"),
        (f"binomial {QUOTE}", "--equity-volatility: the binomial model does not take it"),
    ],
)
def test_bad_input_exits_2_and_names_the_option(tauhedge, arguments, message):
    result = tauhedge("firm", *arguments.split(), "--json")
    assert (result.status, result.out) == (2, "")
    assert message in result.err
