import numpy as np
import pytest
from scipy import integrate, stats

from stepwise.selective.region import draw_values, find_region
from stepwise.selective.truncated import TruncatedT

REGION = np.array([[-np.inf, -1.5], [1.2, 2.0], [2.4, np.inf]])


def share_below(observed, centre, df):
    def chance(region):
        return np.diff(stats.t.cdf(region - centre, df)).sum()

    return chance(np.minimum(REGION, observed)) / chance(REGION)


@pytest.mark.parametrize("observed", [-3.0, 1.3, 2.5, 5.0])
@pytest.mark.parametrize("df", [4, 300])
def test_the_test_and_its_interval_are_those_of_the_cut_distribution(observed, df):
    law, share = TruncatedT(observed, REGION, df), share_below(observed, 0, df)
    assert law.p() == pytest.approx(2 * min(share, 1 - share))
    shares = [share_below(observed, end, df) for end in law.interval(0.9)]
    assert shares == pytest.approx([0.95, 0.05])


def test_a_region_far_in_a_tail_keeps_its_digits():
    def density(t):
        return np.exp(stats.t.logpdf(t, 1e4) - stats.t.logpdf(50, 1e4))

    expected = 2 * integrate.quad(density, 50.1, 60)[0] / integrate.quad(density, 50, 60)[0]
    assert TruncatedT(50.1, np.array([[50, np.inf]]), 1e4).p() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("df", [5, 200])
@pytest.mark.parametrize("region", [[-50, np.inf], [-np.inf, 60], [-50, 60]])
def test_a_distant_edge_leaves_the_usual_interval(df, region):
    found = TruncatedT(12, np.array([region]), df).interval(0.95)
    assert found == pytest.approx(stats.t.interval(0.95, df, 12), abs=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("centre", [0, 1, 2, 4, 12])
def test_the_interval_covers_what_lies_between_zero_and_a_far_edge(sign, centre):
    """On few df, the chance of being selected does not rule those centres out."""
    tails = stats.t.sf(5.8 - centre, 6) * (np.arange(40) + 0.5) / 40
    region = np.sort(sign * np.array([[5.8, np.inf]]))
    ends = [TruncatedT(sign * t, region, 6).interval(0.9) for t in centre + stats.t.isf(tails, 6)]
    assert sum(lower <= sign * centre <= upper for lower, upper in ends) >= 36


def test_a_bounded_region_can_leave_an_interval_without_ends():
    assert TruncatedT(2.0, np.array([[1.5, 2.5]]), 10).interval(0.95) == (-np.inf, np.inf)


@pytest.mark.parametrize("region", [REGION, REGION[1:], REGION[1:2]])
def test_halving_finds_the_edges(region):
    def selects(t):
        return ((region[:, :1] < t) & (t < region[:, 1:])).any(axis=0)

    values = draw_values(1.7, 100, np.random.default_rng(0))
    assert find_region(1.7, values, selects(values), selects) == pytest.approx(region, abs=1e-3)
