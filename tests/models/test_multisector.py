"""The multi-sector models, against their non-linear forms and another solver."""

import numpy as np
import pytest
from scipy.linalg import ordqz
from scipy.optimize import fsolve

from macrovol.models.multisector import aggregation, expectations, static
from macrovol.models.multisector.accounts import Accounts
from macrovol.models.multisector.dynamic import BY_SECTOR, ECONOMY_WIDE, Dynamic
from macrovol.models.multisector.results import solved
from macrovol.models.multisector.settings import PROCESSES, MultisectorSettings
from macrovol.models.multisector.simulator import BURN_IN, Simulator
from macrovol.models.protocol import ModelError
from support.economy import accounts

DATA, USUAL = accounts(), MultisectorSettings()
STEADY = Accounts.of(USUAL, DATA)
SPENDING, PRODUCTIVITY = np.array([0.7, -0.4, 0.2]), np.array([0.3, -0.5, 0.9])


def dynamic(**changes):
    settings = USUAL.model_copy(update=changes)
    return Dynamic(settings, Accounts.of(settings, DATA))


def static_impacts():
    return [x[:, 0] for x in static.solve(STEADY, SPENDING[:, None], PRODUCTIVITY[:, None])]


def test_the_static_solution_is_the_derivative_of_the_non_linear_model():
    a, elasticity = STEADY, 5.0
    final = np.column_stack([a.household, a.government, a.investment])

    def equilibrium(size):
        def gaps(unknown):
            cost, output = np.split(np.exp(unknown), 2)
            prices = np.array([np.ones(3), cost])  # fixed, and flexible
            shares = np.array([a.stickiness, 1 - a.stickiness])
            price = (shares * prices ** (1 - elasticity)).sum(axis=0) ** (1 / (1 - elasticity))
            spent = cost * output * (shares * (prices / price) ** -elasticity).sum(axis=0)
            inputs = np.prod(price[:, None] ** a.inputs, axis=0) * spent**a.capital
            demand = a.inputs @ (spent * a.output) + final @ np.exp(size * SPENDING)
            found[:] = np.log(price)
            unit_cost = inputs * np.exp(-size * PRODUCTIVITY)
            return np.r_[cost - unit_cost, price * output - demand / a.output]

        found = np.zeros(3)
        root = fsolve(gaps, np.zeros(6), xtol=1e-12)
        gaps(root)
        return np.r_[found, root[3:]]

    prices, _, output = static_impacts()
    slope = (equilibrium(1e-4) - equilibrium(-1e-4)) / 2e-4
    np.testing.assert_allclose(slope, np.r_[prices, output], atol=1e-6)


def test_the_static_solution_satisfies_the_corrected_lemma():
    a, (p, c, y) = STEADY, static_impacts()
    pass_through = (1 - a.stickiness) / (a.capital * (1 - a.stickiness) + 1 - a.capital)
    final = np.column_stack([a.household, a.government, a.investment]) @ SPENDING / a.output
    demand = final + a.sales @ (y + p / (1 - a.stickiness))
    supply = PRODUCTIVITY - a.inputs.T @ p
    np.testing.assert_allclose(p, pass_through * (a.capital * demand - supply))
    np.testing.assert_allclose(y, (1 - pass_through * a.capital) * demand + pass_through * supply)
    np.testing.assert_allclose(c, SPENDING[0] - p)


def conditions(model, x, u):
    """The non-linear model along a foreseen path, in ratios to the steady state, less 1.

    The sums of the Calvo problems run to the end of the path, so only early periods are exact.
    """
    s, a, beta, d = model.settings, model.accounts, model.discount, model.survival
    chi, growth, h = model.capital, model.growth, model.settings.habit / model.growth
    y, p, pi_j, e, w, _, c, k, i, q, pi, rate, surplus, gdp, g, _ = (
        np.exp(x[:, model.x.places[name]]) for name in (*BY_SECTOR, *ECONOMY_WIDE)
    )
    shock = {name: np.exp(u[:, place]) for name, place in model.u.places.items()}
    z, v = shock["growth"], shock["investment"] * shock["sector_investment"]
    level = shock["technology"] * shock["sector_technology"]

    def lag(values):
        return np.vstack([np.ones_like(values[:1]), values[:-1]])

    def lead(values):
        return np.vstack([values[1:], values[-1:]])

    def index(weights, values):
        return np.exp(np.log(values) @ weights / weights.sum())[:, None]

    def mean(weights, values):
        return (values @ weights / weights.sum())[:, None]

    m = surplus / (lead(surplus) * shock["household"] * lead(z))

    def present_value(flow, carry):
        total = flow / (1 - carry[-1])
        for t in range(len(flow) - 2, -1, -1):
            total[t] = flow[t] + carry[t] * total[t + 1]
        return total

    rental = e * z / lag(k)
    cost = rental**chi * (w / level) ** model.labor * np.exp(np.log(p) @ a.inputs)
    elasticity, xi = s.price_markup / (s.price_markup - 1), a.stickiness
    erosion, carry = pi_j / lag(pi_j) ** s.price_indexation, beta * xi * m * lead(z)
    reset = present_value(y * cost, carry * lead(erosion) ** elasticity)
    reset /= present_value(y * p, carry * lead(erosion) ** (elasticity - 1))
    prices = xi * erosion ** (elasticity - 1) + (1 - xi) * reset ** (1 - elasticity)

    elasticity, xi, nu = s.wage_markup / (s.wage_markup - 1), s.wage_stickiness, s.inverse_frisch
    erosion, hours = w / lag(w) * pi * z / lag(pi * z) ** s.wage_indexation, e / w
    carry = beta * xi / shock["household"]
    reset = present_value(hours ** (1 + nu), carry * lead(erosion) ** (elasticity * (1 + nu)))
    reset /= present_value(e / surplus, carry * lead(erosion) ** (elasticity - 1))
    reset **= 1 / (1 + nu * elasticity)
    wages = xi * erosion ** (elasticity - 1) + (1 - xi) * reset ** (1 - elasticity)

    speed = growth * i * z / lag(i)
    loss, slope = (
        s.adjustment_cost / 2 * (speed - growth) ** 2,
        s.adjustment_cost * (speed - growth),
    )
    installed = q * v * (1 - loss - slope * speed)
    installed += beta / growth * m * lead(q * v * slope * speed**2)
    p_i, p_g = index(a.investment, p), index(a.government, p)
    investment = mean(chi * a.output, i)
    sales = a.household * c * p + a.investment * investment * p_i + a.government * g * p_g
    private, public = a.household.sum() + a.investment.sum(), a.government.sum()
    spent = (
        (c * p) @ a.household[:, None] + a.investment.sum() * investment * p_i + public * g * p_g
    )
    rule = pi**s.inflation_response * (gdp * z / lag(gdp)) ** s.growth_response
    ratios = [
        cost * (y + s.price_markup - 1) / s.price_markup / e,
        pi_j * lag(p) / (p * pi),
        prices,
        wages,
        (h * lag(c) / z + (1 - h) * shock["sector_taste"] * surplus / p) / c,
        (d * lag(k) / z + (1 - d) * v * (1 - loss) * i) / k,
        m * ((1 - beta * d) * lead(rental) + beta * d * lead(q)) / q,
        installed / p_i,
        (sales + (e * a.output) @ a.inputs.T) / (a.output * y * p),
        m * rate / lead(pi),
        index(a.household, p),
        (1 + private / public * (1 - 1 / shock["government"])) * gdp / g,
        lag(rate) ** s.rate_smoothing * rule ** (1 - s.rate_smoothing) * shock["monetary"] / rate,
        spent / ((private + public) * gdp * index(a.household + a.investment + a.government, p)),
    ]
    return np.hstack(ratios) - 1


@pytest.mark.parametrize("shock", [*PROCESSES, "news"])
def test_non_linear_residuals_shrink_with_the_square_of_the_shock(shock):
    model = dynamic()
    innovations = np.zeros((250, model.u.size))
    innovations[0, model.place(shock)] = 1
    x, u = model.solution.paths(innovations)
    large, small = (abs(conditions(model, size * x, size * u)[:30]).max() for size in (1e-3, 1e-4))
    assert small < 0.01 * abs(1e-4 * x).max()
    assert large / small == pytest.approx(100, rel=0.05)


def test_news_moves_growth_four_quarters_later():
    model = dynamic()
    innovations = np.zeros((6, model.u.size))
    innovations[0, model.place("news")] = 1
    growth = model.solution.paths(innovations)[1][:, model.place("growth")]
    np.testing.assert_allclose(growth, [0, 0, 0, 0, 1, 0.23])


def test_cyclic_reduction_agrees_with_the_qz_decomposition():
    system = dynamic().system()
    one, zero = np.eye(size := len(system.current)), np.zeros_like(system.current)
    left = np.block([[zero, one], [-system.lagged, -system.current]])
    right = np.block([[one, zero], [zero, system.expected]])
    *_, alpha, beta, _, basis = ordqz(left, right, lambda a, b: abs(a) < abs(b))
    assert (abs(alpha) < abs(beta)).sum() == size
    expected = basis[size:, :size] @ np.linalg.inv(basis[:size, :size])
    np.testing.assert_allclose(expectations.solve(system).transition, expected, atol=1e-10)


def test_a_weak_response_to_inflation_is_refused():
    with pytest.raises(ValueError, match="many solutions"):
        MultisectorSettings(inflation_response=0.8)
    with pytest.raises(ModelError, match="or with many"):
        expectations.solve(dynamic(inflation_response=0.8).system())


def test_money_is_neutral_only_with_flexible_prices_and_wages():
    flexible, sticky = (
        solved(settings, DATA)["responses"].sel(shock="monetary")
        for settings in (MultisectorSettings(duration_scale=0, wage_stickiness=0), USUAL)
    )
    np.testing.assert_allclose(flexible.drop_sel(variable="price"), 0, atol=1e-10)
    assert (flexible.sel(variable="price") < -1).all()
    assert (sticky.sel(variable="production", horizon=0) < -0.1).all()


def test_growth_raises_all_output_for_good():
    responses = solved(MultisectorSettings(horizon=600), DATA)["responses"]
    last = responses.sel(shock=["growth", "news"], variable="production", horizon=600)
    np.testing.assert_allclose(last, 1 / (1 - 0.23), rtol=1e-3)


def test_a_sample_has_the_impacts_and_the_household_share_that_it_records():
    simulator, rng = Simulator(MultisectorSettings(periods=20), DATA), np.random.default_rng(0)
    state = simulator.draw_prior(rng)
    before, truth = simulator.simulate(rng, state), simulator.record(state)
    shocks, variance = truth["shocks"].copy(), 0
    for place in range(simulator.model.u.size):
        state["innovations"][-1, place] += 1
        change = simulator.simulate(rng, state) - before
        moved = (simulator.record(state)["shocks"] - shocks)[-1]
        state["innovations"][-1, place] -= 1
        variance += change[-1, 0] ** 2
        np.testing.assert_allclose(change[:-1], 0, atol=1e-9)
        if moved.any():
            np.testing.assert_allclose(change[-1], truth["impacts"] @ moved, atol=1e-9)
    assert len(state["innovations"]) == BURN_IN + len(shocks)
    assert simulator.shocks == ["household", "technology", "monetary", "government", "investment"]
    assert truth["aggregate_impacts"][0, 0] ** 2 / variance == pytest.approx(0.333)


def test_averaging_sectors_loses_information_unless_their_noise_is_alike():
    noise = np.array([[1.0, 1.0], [0.25, 1.0]])
    kalman = [1 - np.linalg.inv(1 + np.diag(each)).sum() for each in noise.T]
    np.testing.assert_allclose(aggregation.variance_given_sectors(noise), kalman)
    np.testing.assert_allclose(aggregation.variance_given_average(noise), [5 / 21, 1 / 3])
