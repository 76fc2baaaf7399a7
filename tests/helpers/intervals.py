"""Whether a price's stated interval holds a value."""


def assert_covers(r, value, allowance=0.0, errors=4, most_lost=0.005):
    """A large enough shortfall would hold any value above the price. So beyond the other errors it
    may be no more than the share `most_lost` of the value.
    """
    slack = errors * r.stderr + allowance
    assert r.price - slack <= value <= r.price + slack + r.shortfall, (value, r)
    assert r.shortfall <= slack + most_lost * value, f"a shortfall of {r.shortfall / value:.2%}"
