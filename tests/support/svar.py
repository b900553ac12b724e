"""The schemes of some published VARs."""

MONETARY = {
    "rises": ["fedfunds"],
    "falls": ["deflator", "commodity_prices", "nonborrowed_reserves"],
    "horizons": [0, 5],
}
OCTOBER_1979 = [
    {"date": "1979-10", "above": 0},
    {"date": "1979-10", "explains": "fedfunds", "role": "overwhelming"},
]
UHLIG = {"shocks": {"monetary": MONETARY}}
VOLCKER = {"shocks": {"monetary": MONETARY | {"events": OCTOBER_1979}}}
OPTIMISM = {"shocks": {"optimism": {"rises": ["stock_prices"], "unmoved": ["productivity"]}}}
BLANCHARD_QUAH = {
    "shocks": {
        "supply": {"rises": ["output_growth"], "horizons": "long-run"},
        "demand": {
            "rises": ["output_growth"],
            "responses": [{"series": "output_growth", "horizons": "long-run", "equals": 0}],
        },
    }
}


def _uncertainty(name, date):
    positive = [{"date": each, "above": 0} for each in ("1979-10", "2011-07", "2011-08")]
    return {
        "rises": [name],
        "events": [{"date": date, "above": 4}, *positive],
        "correlations": [{"with": "market_return", "below": 0}],
    }


LUDVIGSON_MA_NG = {
    "shocks": {
        "financial": _uncertainty("financial", "1987-10"),
        "macro": _uncertainty("macro", "1970-12"),
        "activity": {"rises": ["ip"], "events": [{"dates": ["2007-12", "2009-06"], "below": 0}]},
    },
    "either": [[{"shock": name, "date": "2008-09", "above": 4} for name in ("financial", "macro")]],
}
