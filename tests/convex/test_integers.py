"""The driver of integer decisions, on a program whose best whole number is known."""

import numpy as np

from adn_dispatch.convex import integers
from adn_dispatch.convex.program import Program, value


class Count(integers.IntegerDecision):
    words, shape = "the count", (1, 1)

    def __init__(self, program, rounding):
        self.program, self.rounding, self.number = program, rounding, program.numbers(1, 1)

    def require(self, choice):
        if self.is_whole(choice):
            self.program.require(self.number == choice)

    def require_integers(self):
        raise AssertionError("The search is switched off.")

    def roundings(self, solve):
        yield self.rounding(value(self.number))

    def is_whole(self, choice):
        return not np.isnan(choice).any()


def test_a_second_rounding_replaces_the_first_only_if_it_is_cheaper(monkeypatch):
    monkeypatch.setattr(integers, "_SEARCH_UP_TO", 0)
    driver = integers.IntegerDriver(stays_relaxed=False)
    for optimum, rounding, chosen in ((2.1, np.floor, 2), (2.3, np.ceil, 2), (2.8, np.ceil, 3)):
        program = Program(1, 1)
        count = Count(program, rounding)
        driver.minimise(program, program.sum_of_squares(count.number - optimum), [count], "CLARABEL")
        driver.choose_if_due(model_grew=False, breaks_a_limit=False)
        assert driver.choices[Count] == chosen
