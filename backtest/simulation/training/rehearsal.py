"""A hedge played over recorded paths, and its loss taken back through every trade to the network's weights.

Going forward, the money moves as in the `Ledger`. Going back, `cash` and `units` are the loss's slopes to each
path's account and holdings. `fair` is a further slope to what prices and income alone bring, without any cost.
"""

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.jit import kernel
from backtest.numerics.network import Floats, Network
from backtest.simulation.training import band
from backtest.simulation.training.band import LEAST, OUTPUTS, SHIFT, TILT, WIDTH, Terms
from backtest.simulation.training.tape import BATCH, Batch, Layout, Slot

_BLUR = 0.3
"""A fixed cost makes a trade all or nothing, which has no slope. Going back, the choice is blurred over this share
of the least trade on each side. The slopes found on the two sides then average to what the trade is worth."""


@kernel
def _settle(slot: Slot, held: Array, account: Array, out: Array) -> None:
    """Fill `out` with the account after funding, income and the closing of rolled contracts."""
    count = held.shape[0]
    for path in range(account.size):
        out[path] = account[path] + min(account[path], 0.0) * slot.overdraft[0, path] + slot.income[count, path]
    for k in range(count):
        for path in range(account.size):
            units = held[k, path]
            closing = abs(units) * slot.unit_cost_to_close[k, path] + (units != 0) * slot.fixed_cost_to_close[k, path]
            out[path] += units * slot.income[k, path] + min(units, 0.0) * slot.short_fee[k, path] - closing


@kernel
def _settle_back(slot: Slot, held: Array, account: Array, cash: Array, fair: Array, units: Array) -> None:
    for k in range(held.shape[0]):
        for path in range(cash.size):
            fee = (held[k, path] < 0) * slot.short_fee[k, path]
            closing = np.sign(held[k, path]) * slot.unit_cost_to_close[k, path]
            units[k, path] += (cash[path] + fair[path]) * slot.income[k, path] + cash[path] * (fee - closing)
    for path in range(cash.size):
        cash[path] *= 1 + (account[path] < 0) * slot.overdraft[0, path]


@kernel
def _trade(slot: Slot, held: Array, new: Array, account: Array) -> None:
    """Pay for `new`, after putting it back to what is `held` where no trade is allowed."""
    for k in range(held.shape[0]):
        for path in range(account.size):
            old, wanted = held[k, path], new[k, path]
            new[k, path] = units = wanted if slot.may_trade[k, path] else old
            traded = abs(units - old * (1 - slot.is_rolled[k, path]))
            cost = traded * slot.unit_cost[k, path] + (traded > 0) * slot.fixed_cost[k, path]
            account[path] -= (units - old) * slot.prices[k, path] + cost


@kernel
def _trade_back(
    slot: Slot,
    terms: Terms,
    outputs: Floats,
    held: Array,
    new: Array,
    cash: Array,
    fair: Array,
    units: Array,
    slopes: Floats,
) -> None:
    """Take `units` from the new holdings to the old, and fill `slopes` for the outputs."""
    for k in range(held.shape[0]):
        row, lowest, highest = OUTPUTS * k, terms.lowest[k], terms.highest[k]
        for path in range(cash.size):
            old, hedge, kept = held[k, path], slot.model_hedge[k, path], 1 - slot.is_rolled[k, path]
            price = (cash[path] + fair[path]) * slot.prices[k, path]
            cost = cash[path] * np.sign(new[k, path] - old * kept) * slot.unit_cost[k, path]
            to_new, to_old = units[k, path] - price - cost, price + cost * kept
            lower, upper, least = band.region(outputs, terms, k, path, hedge)
            edge = band.within(old, lower, upper)
            move = band.within(edge, lowest, highest) - old
            is_chosen = (slot.may_trade[k, path] > 0) & (slot.is_open[k, path] > 0)
            to_edge = to_new if is_chosen & (new[k, path] == edge) & (edge != old) else 0.0
            stays = (new[k, path] == old) & (is_chosen | (slot.may_trade[k, path] == 0))
            to_old += to_new if stays else 0.0
            to_least = 0.0
            if least > 0 and is_chosen and kept and abs(abs(move) - least) < _BLUR * least:
                paid = abs(move) * slot.unit_cost[k, path] + slot.fixed_cost[k, path]
                to_least = (cash[path] * paid + (price - units[k, path]) * move) / (2 * _BLUR * least)
                to_edge -= to_least * np.sign(move) * (lowest < edge < highest)
                to_old += to_least * np.sign(move)
            units[k, path] = to_old
            to_tilt, to_shift = band.centre_slopes(terms.usual[k], hedge)
            slopes[row + TILT, path], slopes[row + SHIFT, path] = to_edge * to_tilt, to_edge * to_shift
            to_width = to_edge * np.sign(old - edge) * terms.width[k]
            slopes[row + WIDTH, path] = to_width * band.positive_slope(outputs[row + WIDTH, path])
            slopes[row + LEAST, path] = to_least * terms.least[k] * band.positive_slope(outputs[row + LEAST, path])


@kernel
def _show_book_back(slot: Slot, terms: Terms, inputs: Floats, slopes: Floats, cash: Array, units: Array) -> None:
    count = units.shape[0]
    to_wealth = slopes[count] * terms.per_wealth * (np.abs(inputs[count]) < band.FURTHEST)
    cash += to_wealth
    for k in range(count):
        for path in range(cash.size):
            to_holding = slopes[k, path] * terms.per_holding[k] * (abs(inputs[k, path]) < band.FURTHEST)
            units[k, path] += to_holding + to_wealth[path] * slot.values[k, path]


class Rehearsal:
    """Room for one batch at a time. `play` it, and then perhaps ask for the `gradient`."""

    def __init__(self, layout: Layout, terms: Terms, network: Network, opening_cash: float, slots: int) -> None:
        self.terms, self.network, self.count = terms, network, terms.usual.size
        self.tape = np.zeros((slots, layout.size, BATCH), network.weights.dtype)
        self.slots = [layout.slot(rows) for rows in self.tape]
        self.layers = [network.layers(BATCH) for _ in range(slots)]
        self.slopes = network.layers(BATCH)
        self.held, self.accounts = np.zeros((slots + 1, self.count, BATCH)), np.full((slots + 1, BATCH), opening_cash)
        """Before each slot, and after the last."""
        self.rows, self.growth = np.arange(0), np.ones(BATCH)
        self.is_asked: list[bool] = []

    def play(self, batch: Batch) -> Array:
        """Each path's error, in money of the horizon. The batch's features must be the network's, scaled."""
        if not np.array_equal(batch.rows, self.rows):
            self.tape[:] = 0.0
        self.rows, self.growth, self.is_asked = batch.rows, batch.growth, []
        for index, kept in enumerate(batch.kept):
            self.tape[index, batch.rows] = kept
            slot, layers, held, new = self.slots[index], self.layers[index], self.held[index], self.held[index + 1]
            account = self.accounts[index + 1]
            _settle(slot, held, self.accounts[index], account)
            self.is_asked.append(bool(slot.is_open.any()))
            if self.is_asked[-1]:
                band.show_book(layers[0], self.terms, held, account, slot.model_hedge, slot.values)
                layers[0][self.count + 1 : -1] = slot.features
                self.network.forward(layers)
            band.decide(layers[-1], self.terms, held, slot.model_hedge, slot.is_open, new)
            _trade(slot, held, new, account)
        errors: Array = self.accounts[len(batch.kept)] * batch.growth
        return errors

    def gains(self) -> Array:
        """The errors last played, as they would be without costs and funding."""
        total = self.accounts[0].copy()
        for slot, held, new in zip(self.slots[: len(self.is_asked)], self.held, self.held[1:], strict=False):
            total += slot.income[-1] + (held * slot.income[:-1] - (new - held) * slot.prices).sum(axis=0)
        gains: Array = total * self.growth
        return gains

    def gradient(self, to_errors: Array, to_gains: Array) -> Floats:
        """To the weights, of a loss with these slopes to the errors last played and to their `gains`."""
        fair = to_gains * self.growth
        cash, units, slopes = to_errors * self.growth, np.zeros((self.count, BATCH)), self.slopes
        gradient = Network(self.network.widths, np.zeros_like(self.network.weights))
        sees_book = self.terms.per_wealth or self.terms.per_holding.any()
        for index in reversed(range(len(self.is_asked))):
            slot, layers, held, new = self.slots[index], self.layers[index], self.held[index], self.held[index + 1]
            _trade_back(slot, self.terms, layers[-1], held, new, cash, fair, units, slopes[-1])
            if self.is_asked[index]:
                self.network.backward(layers, slopes, gradient, self.count + 1 if sees_book else 0)
                if sees_book:
                    _show_book_back(slot, self.terms, layers[0], slopes[0], cash, units)
            _settle_back(slot, held, self.accounts[index], cash, fair, units)
        return gradient.weights
