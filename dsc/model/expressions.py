"""Reads Pyomo expressions as sums of `number * feature * column`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from numbers import Real
from typing import Any

from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr
from pyomo.core.expr.numvalue import value as pyomo_value

from dsc.errors import InputError
from dsc.model.features import FUNCTIONS, FeatureGraph, Node, shortened

NONE = -1
CONSTANT = (NONE, NONE)
Terms = dict[tuple[int, int], float]  # (variable, node) -> factor, with NONE for a term that lacks either

_NEARLY_WHOLE = 1e-5  # as far as solvers leave an integer from its value
_KINDS = (
    (VarData, "variable"),
    (ParamData, "param"),
    (numeric_expr.SumExpression, "sum"),
    (numeric_expr.ProductExpression, "product"),
    (numeric_expr.NegationExpression, "negation"),
    (numeric_expr.DivisionExpression, "divide"),
    (numeric_expr.PowExpression, "power"),
    (numeric_expr.MinExpression, "min"),
    (numeric_expr.MaxExpression, "max"),
    (numeric_expr.Expr_ifExpression, "if"),
    (numeric_expr.UnaryFunctionExpression, "function"),
    (relational_expr.InequalityExpression, "inequality"),
    (relational_expr.RangedExpression, "ranged"),
    (relational_expr.EqualityExpression, "=="),
    (relational_expr.NotEqualExpression, "!="),
    (logical_expr.AndExpression, "and"),
    (logical_expr.OrExpression, "or"),
    (logical_expr.NotExpression, "not"),
    (Real, "number"),
)


@cache
def kind_of(cls: type) -> str:
    for base, kind in _KINDS:
        if issubclass(cls, base):
            return kind
    is_named = getattr(cls, "is_named_expression_type", None)
    return "named" if is_named and is_named(None) else "other"


class NonLinearError(InputError):
    def __init__(self, term: Any) -> None:
        self.term = term

    def __str__(self) -> str:  # Lazy, as printing is slow and outcomes recover from this error.
        return (
            f"the term {shortened(self.term)} is not linear in the variables. Only outcomes may be non-linear: "
            "reformulate it with linear constraints."
        )


class ExpressionReader:
    """Numbers the variables as given, then any others as it meets them. Fixed variables count as data.

    Everything read must be part of `model`, unless that is None.
    """

    def __init__(self, model: Any, variables: Sequence[Any], cells: Sequence[Any]) -> None:
        self.variables = list(variables)
        self.graph = FeatureGraph(len(cells))
        self._root = None if model is None else model.model()
        self._numbers = {id(variable): number for number, variable in enumerate(variables)}
        self._data: dict[int, Node | float] = {id(cell): self.graph.nodes[n] for n, cell in enumerate(cells)}
        self._named: dict[int, Terms] = {}

    def terms(self, expression: Any) -> Terms:
        terms: Terms = {}
        self._add(expression, 1.0, terms)
        return {key: factor for key, factor in terms.items() if factor}

    def data_terms(self, expression: Any) -> Terms:
        terms = self.terms(expression)
        if _has_variables(terms):
            raise NonLinearError(expression)
        return terms

    def _add(self, expression: Any, scale: float, into: Terms) -> None:
        kind = kind_of(expression.__class__)
        if kind == "variable" and not expression.fixed:
            number = self._numbers.get(id(expression))
            key = (self._enrol(expression) if number is None else number, NONE)
            into[key] = into.get(key, 0.0) + scale
        elif kind == "sum":
            for argument in expression.args:
                self._add(argument, scale, into)
        elif kind == "product":
            left, right = expression.args
            if left.__class__ is float or left.__class__ is int:
                if left:
                    self._add(right, scale * left, into)
            else:
                _merge(self._product(expression), scale, into)
        elif kind == "negation":
            self._add(expression.args[0], -scale, into)
        elif kind == "named":
            if id(expression) not in self._named:
                self._named[id(expression)] = self.terms(body_of(expression))
            _merge(self._named[id(expression)], scale, into)
        elif kind == "divide":
            _merge(self._quotient(expression), scale, into)
        elif kind == "if":
            _merge(self._choice(expression), scale, into)
        elif kind == "power" and self._datum_in(expression.args[1], expression) == 1:
            self._add(expression.args[0], scale, into)
        else:
            _merge(_times(NONE, self._datum_in(expression, expression)), scale, into)

    def _product(self, expression: Any) -> Terms:
        left, right = (self.terms(argument) for argument in expression.args)
        if _has_variables(left) or (right.keys() <= {CONSTANT}):
            left, right = right, left
        if _has_variables(left):
            raise NonLinearError(expression)
        product: Terms = {}
        if left.keys() <= {CONSTANT}:
            _merge(right, left.get(CONSTANT, 0.0), product)
            return product
        factor = {node: number for (_, node), number in left.items()}
        left_scale, left_datum = self._factored(factor, expression)
        for variable, coefficient in _by_variable(right).items():
            if coefficient.keys() == {NONE}:
                product.update({(variable, node): number * coefficient[NONE] for node, number in factor.items()})
            else:
                scale, datum = self._factored(coefficient, expression)
                both = self.graph.apply("product", (left_datum, datum), expression)
                _merge(_times(variable, both), left_scale * scale, product)
        return product

    def _quotient(self, expression: Any) -> Terms:
        numerator = self.terms(expression.args[0])
        divisor = self._divisor(expression)
        if not isinstance(divisor, Node):
            return {key: factor / divisor for key, factor in numerator.items()}
        quotient: Terms = {}
        for variable, coefficient in _by_variable(numerator).items():
            scale, datum = self._factored(coefficient, expression)
            _merge(_times(variable, self.graph.apply("divide", (datum, divisor), expression)), scale, quotient)
        return quotient

    def _choice(self, expression: Any) -> Terms:
        test = self._datum_in(expression.args[0], expression)
        if not isinstance(test, Node):
            return self.terms(expression.args[1 if test else 2])
        branches = [_by_variable(self.terms(branch)) for branch in expression.args[1:]]
        choice: Terms = {}
        for variable in branches[0] | branches[1]:
            values = [self._summed(branch.get(variable, {}), expression) for branch in branches]
            choice |= _times(variable, self.graph.apply("if", (test, *values), expression))
        return choice

    def _factored(self, coefficient: dict[int, float], source: Any) -> tuple[float, Node | float]:
        """A number and a datum with this product, so that 2*p*q and 3*p*q share a feature."""
        if len(coefficient) > 1:
            return 1.0, self._summed(coefficient, source)
        ((node, number),) = coefficient.items()
        return number, 1.0 if node == NONE else self.graph.nodes[node]

    def _summed(self, coefficient: dict[int, float], source: Any) -> Node | float:
        parts: list[Node | float] = []
        for node, number in sorted(coefficient.items()):
            datum = 1.0 if node == NONE else self.graph.nodes[node]
            parts.append(datum if number == 1 else self.graph.apply("product", (number, datum), source))
        return parts[0] if len(parts) == 1 else self.graph.apply("sum", parts or [0.0], source)

    def _divisor(self, quotient: Any) -> Node | float:
        divisor = self._datum_in(quotient.args[1], quotient)
        if divisor == 0:
            raise InputError(f"{shortened(quotient)} divides by zero. Correct the data.")
        return divisor

    def _datum_in(self, expression: Any, term: Any) -> Node | float:
        try:
            return self._datum(expression)
        except NonLinearError:
            raise NonLinearError(term) from None

    def _datum(self, expression: Any) -> Node | float:
        """An expression without variables, operation for operation: rearranging could tip a floor or a comparison."""
        kind = kind_of(expression.__class__)
        if kind == "number":
            return float(expression)
        if kind in ("param", "named"):
            if id(expression) not in self._data:
                content = self._param_value(expression) if kind == "param" else body_of(expression)
                self._data[id(expression)] = self._datum(content)
            return self._data[id(expression)]
        if kind == "variable":
            if not expression.fixed:
                raise NonLinearError(expression)
            self._require_own(expression, "variable")
            return fixed_value(expression)
        if kind == "other":
            return self._opaque(expression)
        if kind == "if" and not isinstance(test := self._datum(expression.args[0]), Node):
            return self._datum(expression.args[1 if test else 2])
        if kind == "power" and self._datum(expression.args[1]) == 0:
            return 1.0
        arguments = [self._datum(argument) for argument in expression.args]
        if kind == "negation":
            kind, arguments = "product", [-1.0, *arguments]
        elif kind == "divide":
            self._divisor(expression)
        elif kind == "inequality":
            kind = "<" if expression.strict else "<="
        elif kind == "ranged":
            tests = ["<" if strict else "<=" for strict in expression.strict]
            kind, arguments = "and", [self.graph.apply(tests[n], arguments[n : n + 2], expression) for n in (0, 1)]
        elif kind == "function":
            kind = expression.getname()
            if kind not in FUNCTIONS:
                return self._opaque(expression)
        return self.graph.apply(kind, arguments or [0.0], expression)

    def _opaque(self, expression: Any) -> float:
        """Units, external functions and the like, which only Pyomo can evaluate."""
        if any(isinstance(self._datum(argument), Node) for argument in getattr(expression, "args", ())):
            raise InputError(
                f"{shortened(expression)} applies an unsupported function to an uncertain Param. "
                "Make its result an uncertain Param instead, and compute it in a sampler."
            )
        try:
            return float(pyomo_value(expression))
        except (TypeError, ValueError, ArithmeticError):
            raise InputError(f"{shortened(expression)!r} is not a number. Correct the data.") from None

    def _param_value(self, param: Any) -> Any:
        self._require_own(param, "Param")
        content = param(exception=False)
        if content is None:
            raise InputError(f"the Param {param.name} has no value. Initialise it, or list it as uncertain.")
        if isinstance(content, str) or (isinstance(content, float) and content != content):
            raise InputError(f"the Param {param.name} is {content!r}, which is not a number. Correct the data.")
        return content

    def _enrol(self, variable: Any) -> int:
        self._require_own(variable, "variable")
        self._numbers[id(variable)] = len(self.variables)
        self.variables.append(variable)
        return len(self.variables) - 1

    def _require_own(self, member: Any, noun: str) -> None:
        if self._root is not None and member.model() is not self._root:
            raise InputError(f"the {noun} {member.name} belongs to another model, or to none. Declare it on this one.")


def body_of(named: Any) -> Any:
    body = named.expr if len(named.args or ()) else None
    if body is None:
        raise InputError(f"the Expression {named.name} is empty. Give it an expr or a rule.")
    return body


def fixed_value(variable: Any) -> float:
    if variable.value is None:
        raise InputError(f"the variable {variable.name} is fixed but has no value. Give fix() a number.")
    value = float(variable.value)
    if math.isfinite(value) and abs(value - round(value)) <= _NEARLY_WHOLE and variable.is_integer():
        return float(round(value))
    return value


def _times(variable: int, datum: Node | float) -> Terms:
    return {(variable, datum.number): 1.0} if isinstance(datum, Node) else {(variable, NONE): datum}


def _merge(terms: Terms, scale: float, into: Terms) -> None:
    for key, factor in terms.items():
        into[key] = into.get(key, 0.0) + scale * factor


def _has_variables(terms: Terms) -> bool:
    return any(variable != NONE for variable, _ in terms)


def _by_variable(terms: Terms) -> dict[int, dict[int, float]]:
    grouped: dict[int, dict[int, float]] = {}
    for (variable, node), factor in terms.items():
        grouped.setdefault(variable, {})[node] = factor
    return grouped
