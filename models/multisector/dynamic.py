"""The dynamic model (Matthes and Schwartzman, 2021, appendix D, corrected).

It is Justiniano, Primiceri and Tambalotti's (2010) with many sectors, each with its own capital,
wage and habit. Variables are log deviations from a growing steady state, and prices are relative
to that of consumption. docs/multisector.md lists the equations in the order of `equations`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from macrovol.models.multisector import expectations
from macrovol.models.multisector.accounts import Accounts
from macrovol.models.multisector.expectations import Layout, Linear, Solution, System
from macrovol.models.multisector.settings import (
    AGGREGATE_SHOCKS,
    NEWS,
    PROCESSES,
    SECTOR_SHOCKS,
    MultisectorSettings,
)
from macrovol.models.protocol import Array, ModelError

NEWS_QUARTERS = 4
BY_SECTOR = (
    *("output", "price", "price_growth", "spending", "wage", "wage_growth"),
    *("consumption", "capital", "new_capital", "capital_value"),
)
ECONOMY_WIDE = ("inflation", "rate", "surplus", "gdp", "government_spending", "wage_index")


class Observed(NamedTuple):
    """What a statistician sees. A real quantity is its deviation plus the shift in the trend."""

    names: list[str]
    vector: Linear
    is_real: Array


class Dynamic:
    def __init__(self, settings: MultisectorSettings, accounts: Accounts) -> None:
        self.settings, self.accounts, count = settings, accounts, len(accounts.sectors)
        self.discount = 1 / (1 + settings.discount_rate / 100)  # β
        self.growth = np.exp(settings.trend_growth / 100)  # Γ
        self.survival = (1 - settings.depreciation) / self.growth  # d
        self.capital = self._capital_shares()
        self.labor = 1 - self.capital - accounts.inputs.sum(axis=0)
        if (self.labor < -1e-9).any():
            raise ModelError(
                f'To support the accounts\' investment, "{accounts.sectors[self.labor.argmin()]}" '
                "needs more capital than it has value added. Lower model.discount_rate, or raise "
                "model.depreciation."
            )
        self.x = Layout(dict.fromkeys(BY_SECTOR, count) | dict.fromkeys(ECONOMY_WIDE, 1))
        # News moves up its queue, from the last place to the first and then into growth.
        self.u = Layout(
            dict.fromkeys(AGGREGATE_SHOCKS, 1)
            | {NEWS: NEWS_QUARTERS}
            | dict.fromkeys(SECTOR_SHOCKS, count)
        )

    def _capital_shares(self) -> Array:
        """The accounts' shares, scaled so that keeping capital on trend takes their investment.

        Operating surplus also pays for land, rents and proprietors' work, which go to labour.
        """
        accounts, beta, d = self.accounts, self.discount, self.survival
        needed = beta * (1 - d) / (1 - beta * d) * accounts.capital @ accounts.output
        return np.asarray(accounts.capital * accounts.investment.sum() / needed)

    def _totals(self) -> tuple[Linear, Linear]:
        """Real consumption and real investment."""
        consumption = _mean(self.accounts.household, self.x["consumption"])
        return consumption, _mean(self.capital * self.accounts.output, self.x["new_capital"])

    def equations(self) -> list[Linear]:
        """Each is zero in expectation."""
        s, accounts, u = self.settings, self.accounts, self.u
        y, p, price_growth, e, w, wage_growth, c, k, i, q = (self.x[name] for name in BY_SECTOR)
        inflation, rate, x, gdp, g, wage_index = (self.x[name] for name in ECONOMY_WIDE)
        a, v = u["technology"] + u["sector_technology"], u["investment"] + u["sector_investment"]
        z, beta, d, h = u["growth"], self.discount, self.survival, s.habit / self.growth
        chi, xi, xi_w = self.capital, accounts.stickiness, s.wage_stickiness
        bought = accounts.household, accounts.investment, accounts.government
        total_c, total_i, total_g = (each.sum() for each in bought)
        consumption, investment = self._totals()
        p_i, p_g = _mean(accounts.investment, p), _mean(accounts.government, p)

        variable_output = (1 / s.price_markup) * y  # less than y, as part of the cost is fixed
        input_prices = self.labor * (w - a) + accounts.inputs.T @ p
        unindexed = price_growth - s.price_indexation * price_growth.lag
        unindexed_next = price_growth.lead - s.price_indexation * price_growth
        elasticity = s.wage_markup / (s.wage_markup - 1)
        wage_gap = (1 / (1 + s.inverse_frisch * elasticity)) * (s.inverse_frisch * (e - w) + x - w)
        discounting = x - x.lead - u["household"] - z.lead  # m
        speed, next_speed = i - i.lag + z, i.lead - i + z.lead
        final_sales = (
            (accounts.household / accounts.output) * (c + p)
            + (accounts.investment / accounts.output) * (investment + p_i)
            + (accounts.government / accounts.output) * (g + p_g)
        )
        final_demand = total_c * consumption + total_i * investment + total_g * g
        rule = s.inflation_response * inflation + s.growth_response * (gdp - gdp.lag + z)
        return [
            (1 - chi) * e - (variable_output + input_prices - chi * (k.lag - z)),
            price_growth - (p - p.lag + inflation),
            xi * (unindexed - beta * unindexed_next)
            - (1 - xi) * (1 - beta * xi) * (e - variable_output - p),
            wage_growth - (w - w.lag + wage_index - s.wage_indexation * wage_index.lag),
            xi_w * (wage_growth - beta * wage_growth.lead)
            - (1 - xi_w) * (1 - beta * xi_w) * wage_gap,
            c - (h * (c.lag - z) + (1 - h) * (x - p + u["sector_taste"])),
            k - (d * (k.lag - z) + (1 - d) * (i + v)),
            q - (discounting + (1 - beta * d) * (e.lead - k + z.lead) + beta * d * q.lead),
            q + v - p_i - self.growth**2 * s.adjustment_cost * (speed - beta * next_speed),
            y + p - (final_sales + accounts.sales @ e),
            discounting + rate - inflation.lead,
            _mean(accounts.household, p),
            g - (gdp + ((total_c + total_i) / total_g) * u["government"]),
            rate - (s.rate_smoothing * rate.lag + (1 - s.rate_smoothing) * rule + u["monetary"]),
            gdp - (1 / (total_c + total_i + total_g)) * final_demand,
            wage_index - (inflation + z),
        ]

    def system(self) -> System:
        equations, places = self.equations(), self.u.places
        persistence = np.zeros((self.u.size, self.u.size))
        for name in PROCESSES:
            np.fill_diagonal(
                persistence[places[name], places[name]], self.settings.persistence_of(name)
            )
        queue = np.arange(places["growth"].start, places[NEWS].stop)
        persistence[queue[:-1], queue[1:]] = 1
        driving = self.u.matrix(equations) + self.u.matrix(equations, 1) @ persistence
        lagged, current, expected = (self.x.matrix(equations, lead) for lead in (-1, 0, 1))
        return System(lagged, current, expected, driving, persistence)

    @cached_property
    def solution(self) -> Solution:
        return expectations.solve(self.system())

    def place(self, shock: str) -> int:
        """Where an aggregate shock's innovation enters u."""
        return int(self.u.places[shock].stop - 1)

    @cached_property
    def aggregates(self) -> Observed:
        consumption, investment = self._totals()
        real = {
            "gdp": self.x["gdp"],
            "consumption": consumption,
            "investment": investment,
            "government": self.x["government_spending"],
            "technology": self.u["technology"],
        }
        every = real | {"inflation": self.x["inflation"], "interest rate": self.x["rate"]}
        rows = zip(np.eye(len(every)), every.values(), strict=True)
        first, *others = (row * value for row, value in rows)
        return Observed(list(every), sum(others, first), np.isin(list(every), list(real)))

    def by_sector(self, variable: str) -> Observed:
        """Their inflation is "price_growth", and "consumption" and "output" are real."""
        sectors = self.accounts.sectors
        return Observed(
            sectors, self.x[variable], np.full(len(sectors), variable != "price_growth")
        )

    def paths(self, innovations: Array, *observed: Observed) -> list[Array]:
        """(time, name, path) from rest, for innovations of the shape (time, u, path)."""
        x, u = self.solution.paths(innovations)
        trend = u[:, self.u.places["growth"]].cumsum(axis=0)
        return [
            self.x.matrix([vector]) @ x + self.u.matrix([vector]) @ u + is_real[:, None] * trend
            for _, vector, is_real in observed
        ]


def _mean(weights: Array, values: Linear) -> Linear:
    return (weights / weights.sum()) @ values
