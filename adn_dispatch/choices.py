"""The names that the options take. The command line's help reads them, so this module imports nothing slow."""

from typing import Literal, get_args

Method = Literal["dro", "deterministic", "stochastic", "robust"]
Rule = Literal["auto", "coupled", "local", "affine"]
Formulation = Literal["auto", "cone"]
Decomposition = Literal["auto", "benders"]
Recourse = Literal["rule", "as_needed", "optimal", "none"]
Engine = Literal["native", "pandapower"]

METHODS: tuple[str, ...] = get_args(Method)
RULES: tuple[str, ...] = get_args(Rule)
FORMULATIONS: tuple[str, ...] = get_args(Formulation)
DECOMPOSITIONS: tuple[str, ...] = get_args(Decomposition)
RECOURSES: tuple[str, ...] = get_args(Recourse)
ENGINES: tuple[str, ...] = get_args(Engine)
RULE_RECOURSES = ("rule", "as_needed")  # those that need a schedule with a rule
Fairness = Literal["proportional", "equal", "total"]
FAIRNESSES: tuple[str, ...] = get_args(Fairness)
