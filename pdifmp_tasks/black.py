"""Black's (1976) formula, for plain Python and for the kernels alike."""

from pdifmp_tasks.elementwise import exp, larger, normal_cdf


def expected_payoff(sign: float, log_forward: float, deviation: float) -> float:
    """E max(sign (s - 1), 0), where s is lognormal with the mean exp(log_forward), and log s has
    that standard deviation. Prices are in strikes, and nothing is discounted.
    """
    deviation = larger(deviation, 1e-30)
    d1 = log_forward / deviation + 0.5 * deviation
    asset = exp(log_forward) * normal_cdf(sign * d1)
    return float(sign * (asset - normal_cdf(sign * (d1 - deviation))))
