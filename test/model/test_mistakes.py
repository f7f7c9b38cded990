"""A mistake in a robot's class is named when it loads, in the user's terms."""

import pytest
from rigs import CART, write_robot

from probf_ros import InputError, SafetyFilter


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("u.force /", "u.force**2 /", "'q_dot' is not affine in the input 'force'"),
        ("u.force /", "sp.Abs(u.force) /", "not affine"),
        ("u.force /", "sp.Max(u.force, 0) /", "not affine"),
        ("u.force /", "sp.Piecewise((1, u.force > 0), (-1, True)) /", "not affine"),
        ("[x.q_dot, u", "[u", "returns 1 rows.*2 states: q, q_dot"),
        ("p.mass]", "p.mas]", "no parameter 'mas'; did you mean 'mass'"),
        ("1 - x.q", "1 - x.p", "no state or variable 'p'"),
        ("p.mass]", "sp.Symbol('k')]", "unknown symbol 'k'"),
        ("p.mass]", "p.mass + math.sin(x.q)]", r"mine\.py:\d+: a symbol went into `math`.*sympy\.sin"),
        ("p.mass]", "p.mass + np.sin(x.q)]", "a symbol went into NumPy"),
        ("1 - x.q", "min(1 - x.q, x.q)", "sympy.Min"),
        ("1 - x.q", "x.q < 1", "barrier 'wall' must be a number or a SymPy expression"),
        ("[x.q_dot, u", "[-x.q, u", "No input reaches Mine's barrier 'wall'"),
        ('{"wall": 1 - x.q}', "[1 - x.q]", "must return a dict"),
        ('("force",)', '("force")', "tuple of names"),
        ('"q": (-2, 2), ', "", r"ranges needs \(low, high\) for 'q'"),
        ("(-2, 2)", "(2, -2)", "low below high"),
        ('"mass": 1.0', '"mass": 0.0', "not finite in most of its ranges"),
        ("def barriers", "def barrier", "needs a method `barriers`"),
        ("def barriers(self, x):", "def barriers(self, x)", "SyntaxError.*line"),
        ('("force",)', '("force", "brake")', "'input_min' has 1 entries.*force, brake"),
        ('("q", "q_dot")', 'tuple(f"q{i}" for i in range(65))', "65 states.*to 64"),
        ('{"wall": 1 - x.q}', "{i: i - x.q for i in range(257)}", "257 barriers, over the limit"),
    ],
)
def test_it_is_named_at_load_time(tmp_path, right, wrong, cause):
    assert right in CART
    with pytest.raises(InputError, match=cause) as error:
        SafetyFilter(write_robot(tmp_path, CART.replace(right, wrong)))
    assert "\n" not in str(error.value)
