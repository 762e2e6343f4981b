"""Random formulas on random frames end in a sound design or a SelcoxError."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from selcox.design.encoder import Encoder
from selcox.errors import SelcoxError, SelcoxWarning

NAMES = ["a", "b", "c.d", "e", "f"]
WRAPPERS = ["{}"] * 12 + [
    "log({})", "C({})", "C({}, Sum)", "C({}, Poly)", "ns({}, 2)", "bs({}, 4)",
    "poly({}, 2)", "scale({})", "I({} > 1)", "I({}^2)", "I({} == 'u')", "I({} - a)",
    "I({} %in% 1:2)", "cut({}, 2)", "relevel({}, 2)", "as.numeric({})", "np.abs({})",
    "ifelse(b == 1, {}, 0)", "is.na({})", "strata({})", "offset({})", "cluster({})",
]  # fmt: skip
OF_NUMBERS = [
    "{}", "log({})", "ns({}, 2)", "bs({}, 4)", "poly({}, 2)", "scale({})", "I({} > 1)",
    "I({}^2)", "np.abs({})", "cut({}, c(0, 1, Inf))",
]  # fmt: skip
OF_TEXT = ["{}", "C({})", "C({}, Sum)", "C({}, Poly)", "I({} == 'u')", "relevel({}, 2)"]
PIECES = [
    *NAMES, *"+-*/:^().,~|&!=<'`[]{}%$", "1", "0", "2", "1e9", "log(", "C(", "I(",
    "ns(", "strata(", "c(", "Q(", "NA", "'u'", "%in%", "df=", "cut(", "Sum", "np.",
    "mean(",
]  # fmt: skip


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_frame(rng):
    n = pick(rng, [0, 1, 2, 3, 8, 40, 40, 40, 40, 40])
    small = pd.Series(rng.integers(1, 4, n))
    normal = pd.Series(rng.normal(size=n))
    text = small.map({1: "u", 2: "v", 3: "w"})
    usual = [normal, small, text, small > 1, np.exp(normal), text.astype("category")]
    odd = [
        small.astype("Int8"), (small > 1).astype("boolean"), text.astype("string"),
        small.astype(object), normal * 1e300, normal * 1e-300, small / (small - 1),
        small * 0, small * np.nan, pd.to_datetime(small), pd.to_timedelta(small),
        small * 1j, small.map(lambda v: [v]), small.map({1: 1, 2: "x", 3: None}),
        pd.cut(small, [0, 1, 3]), small.astype(str),
    ]  # fmt: skip
    frame = pd.DataFrame({"time": rng.integers(0, 4, n), "status": rng.random(n) < 0.5})
    for name in NAMES:
        column = pick(rng, odd if rng.random() < 0.2 else usual)
        column = column.iloc[rng.permutation(n)].reset_index(drop=True)
        frame[name] = (
            column.where(rng.random(n) > 0.1) if rng.random() < 0.2 else column
        )
    return frame


def random_formula(rng):
    factors = [pick(rng, WRAPPERS).format(pick(rng, NAMES)) for _ in range(3)]
    joins = [pick(rng, [" + ", " + ", " * ", ":", " / ", " - "]) for _ in range(2)]
    tail = pick(rng, ["", " + .", " + .^2"])
    return f"{factors[0]}{joins[0]}{factors[1]}{joins[1]}{factors[2]}{tail}"


@pytest.fixture
def attempt(build):
    def attempt(formula, frame, **arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", SelcoxWarning)
            try:
                return build(formula, frame, **arguments)
            except SelcoxError:
                return None, None

    return attempt


def sound_case(rng):
    """Draw clean columns, and a formula that gives each function what it takes."""
    frame = pd.DataFrame({"time": rng.integers(1, 9, 60), "status": np.arange(60) % 2})
    factors = []
    for name in NAMES:
        if numeric := rng.random() < 0.5:
            frame[name] = np.exp(rng.normal(size=60))
        else:
            frame[name] = rng.choice(["u", "v", "w"], 60)
        factors.append(pick(rng, OF_NUMBERS if numeric else OF_TEXT).format(name))
    joins = [pick(rng, [" + ", " * ", ":", " / "]) for _ in range(2)]
    tail = pick(rng, ["", " + e + f", " + (e + f)^2"])
    return frame, f"{factors[0]}{joins[0]}{factors[1]}{joins[1]}{factors[2]}{tail}"


@pytest.mark.parametrize(("seed", "sound"), [(i, i > 3) for i in range(6)])
def test_random_models(seed, sound, attempt):
    rng = np.random.default_rng(seed)
    for _ in range(50 if sound else 150):
        if sound:
            frame, formula, plain = *sound_case(rng), True
        else:
            frame, formula = random_frame(rng), random_formula(rng)
            plain = rng.random() < 0.5
        before = frame.copy()
        design, encoder = attempt(formula, frame, has_exposure=not plain)
        pd.testing.assert_frame_equal(frame, before)
        order = rng.permutation(len(frame))
        shuffled, _ = attempt(formula, frame.iloc[order], has_exposure=not plain)
        assert (design is None) == (shuffled is None), formula
        if design is None:
            assert not sound, formula
            continue
        assert np.isfinite(design.matrix).all(), formula
        constant = np.flatnonzero(np.ptp(design.matrix, axis=0) == 0)
        assert set(constant) <= set(design.interaction_columns), formula
        columns = [j for term in design.terms for j in term.columns]
        assert columns == list(range(design.matrix.shape[1])), formula
        assert shuffled.column_names == design.column_names, formula
        back = np.argsort(shuffled.index)
        assert_allclose(shuffled.matrix[back], design.matrix, 0, 1e-12, err_msg=formula)
        new = Encoder.from_state(encoder.to_state()).transform(frame.iloc[design.rows])
        assert_allclose(new.matrix, design.matrix, 1e-12, 1e-12, err_msg=formula)


def test_random_text(attempt):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.integers(0, 2, (30, 7)), columns=["time", "status", *NAMES]
    )
    built = 0
    for _ in range(3000):
        text = "".join(pick(rng, PIECES) for _ in range(rng.integers(1, 7)))
        text += ")" * (text.count("(") - text.count(")"))
        built += attempt(f"Surv(time, status) ~ a + {text}", frame)[0] is not None
    assert built > 50


def test_global_state_is_left_alone(data, design):
    filters, errors = list(warnings.filters), np.geterr()
    state = np.random.get_state()  # noqa: NPY002
    design("chemo + size:C(meno) + .", data)
    assert (warnings.filters, np.geterr()) == (filters, errors)
    assert_array_equal(np.random.get_state()[1], state[1])  # noqa: NPY002
    assert np.random.get_state()[2] == state[2]  # noqa: NPY002
