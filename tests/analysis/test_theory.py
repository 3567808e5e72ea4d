import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate

from netsim.analysis import theory
from netsim.errors import InputError


def binomial(count, devices, limit, power):
    p = math.exp(-1 / (power * limit))
    return math.comb(devices, count) * p**count * (1 - p) ** (devices - count)


def moment_by_laplace(order, devices, select):
    """E[G^-r] = ∫ t^(r-1) E[e^(-tG)] dt for r = 1, 2, with G = Σ E_j/j over j = S..K (Rényi)."""
    rates = np.arange(select, devices + 1)

    def integrand(t):
        return t ** (order - 1) * math.exp(-np.log1p(t / rates).sum())

    return integrate.quad(integrand, 0, np.inf, epsabs=0, epsrel=1e-11)[0]


@pytest.mark.parametrize(
    ("devices", "mean"), [(100, 0.43129), (1000, 0.21578), (10**4, 0.14402), (10**5, 0.10811)]
)
def test_mean_mse_has_its_known_values(devices, mean):
    assert theory.mse_mean(devices, 10, 1.0) == approx(mean, abs=5e-6)


@pytest.mark.parametrize(("devices", "select"), [(3, 1), (12, 10), (100, 1), (5000, 2500)])
def test_mse_moments_agree_with_the_laplace_transform(devices, select):
    first, second = (moment_by_laplace(order, devices, select) for order in (1, 2))
    assert theory.mse_mean(devices, select, 2.0) == approx(first / 2, rel=1e-9)
    assert theory.mse_std(devices, select, 2.0) == approx((second - first**2) ** 0.5 / 2, rel=1e-6)


def test_moments_are_infinite_just_where_they_diverge():
    assert theory.mse_mean(5, 5, 1.0) == theory.mse_mean(1, 1, 1.0) == math.inf
    assert theory.mse_std(5, 5, 1.0) == theory.mse_std(5, 4, 1.0) == math.inf
    assert theory.mse_normal(5, 5, 1.0) == (math.inf, math.inf)
    # The better of two exponentials, as two devices or as two beams.
    assert theory.mse_mean(2, 1, 1.0) == approx(2 * math.log(2), rel=1e-12)
    assert theory.mse_mean(1, 1, 1.0, beams=2) == approx(2 * math.log(2), rel=1e-12)
    assert theory.mse_std(1, 1, 1.0, beams=2) == math.inf


@pytest.mark.parametrize("beams", [1, 7])
def test_mse_cdf_is_the_papers_sum(beams):
    limits = [0.1, 0.3, 0.5, 2.0]
    misses = [sum(binomial(s, 40, x, 1.5) for s in range(10)) for x in limits]
    expected = [1 - miss**beams for miss in misses]
    assert theory.mse_cdf(limits, 40, 10, 1.5, beams) == approx(expected, abs=1e-13)


def test_mse_cdf_and_quantile_at_their_ends():
    assert theory.mse_cdf([-1, -0.0, 0, 1e-320, np.inf], 40, 10, 1.0).tolist() == [0, 0, 0, 0, 1]
    assert theory.mse_quantile([0, 1], 40, 10, 1.0).tolist() == [0, np.inf]


@pytest.mark.parametrize("beams", [1, 10**6])
@pytest.mark.parametrize(
    ("devices", "select"), [(1, 1), (100, 10), (10**7, 1), (10**7, 5 * 10**6), (10**7, 10**7)]
)
def test_quantile_inverts_the_cdf(devices, select, beams):
    probability = [1e-12, 0.01, 0.5, 0.999]
    x = theory.mse_quantile(probability, devices, select, 3.0, beams)
    assert theory.mse_cdf(x, devices, select, 3.0, beams) == approx(probability, rel=1e-7, abs=0)


def test_ten_million_devices_reach_the_normal_limit():
    mean, std = theory.mse_normal(10**7, 10**6, 2.0)
    assert mean == approx(-1 / (2 * math.log(0.1)))
    assert std**2 == approx(0.9 / (10**7 * 4 * 0.1 * math.log(0.1) ** 4), rel=1e-9, abs=0)
    assert theory.mse_mean(10**7, 10**6, 2.0) == approx(mean, rel=1e-6)
    assert theory.mse_std(10**7, 10**6, 2.0) == approx(std, rel=1e-5)


@pytest.mark.parametrize("beams", [1, 5])
def test_monte_carlo_with_independent_beams(beams):
    draws, power, limit = 20_000, 2.0, 0.4
    gains = np.random.default_rng(beams).exponential(size=(draws, beams, 30))
    mse = 1 / (power * np.sort(gains)[..., -6].max(axis=1))
    count = (gains >= 1 / (power * limit)).sum(axis=2).max(axis=1)
    for sample, mean, std in [
        (mse, theory.mse_mean(30, 6, power, beams), theory.mse_std(30, 6, power, beams)),
        (count, *(f(30, limit, power, beams) for f in (theory.count_mean, theory.count_std))),
    ]:
        assert sample.mean() == approx(mean, abs=4 * std / draws**0.5)
        assert sample.std() == approx(std, rel=0.03)


def test_beams_on_the_same_channels_fall_short_of_the_formula():
    rng = np.random.default_rng(0)
    channels = rng.normal(size=(1000, 50, 2, 2)) @ [1, 1j] / 2**0.5
    beams = rng.normal(size=(1000, 2, 30, 2)) @ [1, 1j]
    gains = np.abs(channels @ (beams / np.linalg.norm(beams, axis=1, keepdims=True))) ** 2
    mse = 1 / np.sort(gains, axis=1)[:, -10]
    assert mse[:, 0].mean() == approx(theory.mse_mean(50, 10, 1.0), rel=0.02)
    assert mse.min(axis=1).mean() > 1.1 * theory.mse_mean(50, 10, 1.0, beams=30)


def test_count_distribution_is_binomial_far_into_both_tails():
    pmf = [binomial(count, 200, 0.5, 2.0) for count in range(201)]
    assert theory.count_pmf(range(201), 200, 0.5, 2.0) == approx(pmf, rel=1e-10, abs=0)
    assert theory.count_cdf(range(201), 200, 0.5, 2.0) == approx(np.cumsum(pmf), rel=1e-10, abs=0)
    assert theory.count_pmf([-1, 2.5, 201], 200, 0.5, 2.0).tolist() == [0, 0, 0]
    assert theory.count_cdf([-1, 200, 999], 200, 0.5, 2.0).tolist() == [0, 1, 1]


def test_count_distribution_at_ten_million_devices():
    mean, std = theory.count_mean(10**7, 0.2, 1.0), theory.count_std(10**7, 0.2, 1.0)
    count = np.arange(round(mean - 9 * std), round(mean + 9 * std))
    pmf = theory.count_pmf(count, 10**7, 0.2, 1.0)
    assert (pmf.sum(), pmf @ count, pmf @ (count - mean) ** 2) == approx((1, mean, std**2))
    # The larger of two normals lies σ/√π above their mean.
    assert theory.count_mean(10**7, 0.2, 1.0, 2) - mean == approx(std / math.pi**0.5, rel=1e-4)


@pytest.mark.parametrize("beams", [1, 4])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_count_interval_is_the_tightest_with_both_tails_small(level, beams):
    cdf = np.cumsum([binomial(count, 200, 0.5, 1.0) for count in range(201)]) ** beams
    low, high = theory.count_interval(200, 0.5, 1.0, level, beams)
    assert cdf[low - 1] <= (1 - level) / 2 < cdf[low]
    assert 1 - cdf[high] <= (1 - level) / 2 < 1 - cdf[high - 1]


@pytest.mark.parametrize("beams", [1, 3])
def test_limits_that_nobody_or_everybody_meets(beams):
    assert theory.count_interval(50, 1e-6, 1.0, beams=beams) == (0, 0)
    assert theory.count_interval(50, 1e12, 1.0, beams=beams) == (50, 50)
    assert theory.count_mean(50, 1e-6, 1.0, beams) == theory.count_std(50, 1e-6, 1.0, beams) == 0
    assert theory.count_mean(50, 1e12, 1.0, beams) == approx(50)


@pytest.mark.parametrize(
    ("devices", "limit", "sigmas", "published"),
    [
        (10**4, 0.2, 2, (67.38, 52.20, 84.94)),
        (10**4, 0.35, 2, (574.33, 528.38, 621.41)),
        (10**4, 0.5, 2, (1353.35, 1284.95, 1421.76)),
        (10**5, 0.2, 3, (673.79, 598.86, 754.09)),
        (10**5, 0.35, 2, (5743.26, 5596.68, 5890.97)),
        (10**5, 0.5, 2, (13533.53, 13317.18, 13749.87)),
    ],
)
def test_table_one_is_two_sigma_in_all_but_one_cell(devices, limit, sigmas, published):
    interval = theory.paper_interval(devices, limit, 1.0, sigmas)
    # The table rounds 1421.7549 up, so allow a little more than half of its last digit.
    assert (theory.count_mean(devices, limit, 1.0), *interval) == approx(published, abs=0.0052)


def test_paper_interval_depends_on_power_times_limit_and_stays_in_range():
    assert theory.paper_interval(1000, 0.1, 4.0) == approx(theory.paper_interval(1000, 0.4, 1.0))
    assert theory.paper_interval(10, 0.2, 1.0)[0] == 0
    assert theory.paper_interval(10, 1e-6, 1.0) == (0, 10)


@pytest.mark.parametrize(
    ("p", "chance", "beams"),
    [
        (0.01, 0.633, 100),  # The paper's two examples.
        (0.000551, 0.4237, 1000),
        (0.5, 0.875, 3),
        (0.1, 0.19, 2),
        (0.5, 0.876, 4),
        (1, 1, 1),
        (0.3, 0, 1),
        (0, 0.5, math.inf),
        (0.5, 1, math.inf),
    ],
)
def test_beams_needed(p, chance, beams):
    assert theory.beams_needed(p, chance) == beams


@pytest.mark.parametrize(
    ("function", "arguments", "word"),
    [
        (theory.mse_mean, (10, 11, 1.0), "select"),
        (theory.mse_cdf, (0.5, 10, 2, 0.0), "power"),
        (theory.mse_quantile, (1.5, 10, 2, 1.0), "probability"),
        (theory.count_mean, (10, math.nan, 1.0), "limit"),
        (theory.count_pmf, (1, 10, 0.5, 1.0, 0), "beams"),
        (theory.count_interval, (10, 0.5, 1.0, 95), "level"),
        (theory.beams_needed, (0.1, 99), "chance"),
    ],
)
def test_bad_arguments_are_named(function, arguments, word):
    with pytest.raises(InputError, match=word):
        function(*arguments)
