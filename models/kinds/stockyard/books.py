"""The stocks, shortages and costs that follow from a set of transfers."""

from collections import Counter

from .problem import COMPONENTS, Transfer, Workload, Yard


class Books:
    """The rows of `tables.Stocks` and `tables.Deliveries`, and the costs by period and component."""

    def __init__(self, yard: Yard, workload: Workload, transfers: list[Transfer]) -> None:
        self.yard, self.workload, self.transfers = yard, workload, transfers
        self.stocks: list[tuple[int, str, str, str, int, int, int, int]] = []
        self.deliveries: list[tuple[int, str, str, int, int]] = []
        self.costs = {(period, name): 0.0 for period in workload.periods for name in COMPONENTS}
        stock = workload.opening.copy()
        for period in workload.periods:
            self._close(period, stock)

    @property
    def cost(self) -> float:
        return round(sum(self.costs.values()), 8)

    def _close(self, period: int, stock: Counter[tuple[str, str]]) -> None:
        yard, prices, sent = self.yard, self.yard.prices, Counter()
        received = Counter(
            {key[1:]: lots for key, lots in self.workload.arrivals.items() if key[0] == period}
        )
        for each in self.transfers:
            if each.period == period:
                sent[each.route.source, each.material] += each.lots
                received[each.route.target, each.material] += each.lots
                self.costs[period, "transport"] += prices.transport_per_h * each.duration_h
        for (when, plant, material), lots in self.workload.demand.items():
            if when == period:
                short = lots - received.pop((plant, material), 0)
                self.deliveries.append((period, plant, material, lots, short))
                self.costs[period, "shortage"] += prices.shortage * short
        for at in sorted(stock + received):
            node, material = at
            opening, stock[at] = stock[at], stock[at] + received[at] - sent[at]
            self.stocks.append(
                (period, node, yard.kinds[node], material, opening, received[at], sent[at], stock[at])
            )
            if node in yard.areas:
                self.costs[period, "yard_holding"] += prices.yard_holding * stock[at]
                self.costs[period, "area"] += yard.areas[node].fixed_cost
            else:
                self.costs[period, "ship_holding"] += prices.ship_holding * stock[at]
