"""Sets of monomials, and the order in which to multiply them out."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices


def require_terms(inputs: int, degree: int) -> None:
    name = f"The number of polynomial terms of degree {degree} in {inputs} inputs"
    checks.count(name, math.comb(inputs + degree, degree), checks.MAX_TERMS)


def up_to_degree(inputs: int, degree: int) -> Indices:
    """The exponents (term, input) of all monomials of total degree <= `degree`, lowest first."""
    require_terms(inputs, degree)
    factors = (f for d in range(degree + 1) for f in combinations_with_replacement(range(inputs), d))
    return np.array([np.bincount(np.array(f, dtype=int), minlength=inputs) for f in factors])


def determined(terms: Indices, inputs: Array) -> Indices:
    """Return the terms without powers that an input takes too few values to tell from lower ones."""
    return terms[(terms < [len(np.unique(column)) for column in inputs.T]).all(axis=1)]


@dataclass(frozen=True)
class Products:
    """A table of monomials in which each costs one multiplication.

    Entry 0 is the constant, entries 1...input are the inputs, and each later one is
    `entry[parents[k]] * entry[factors[k]]`. `rows` gives the entry of each term that was asked for.
    """

    parents: Indices
    factors: Indices
    rows: Indices


def products(exponents: Indices) -> Products:
    inputs = exponents.shape[1]
    entries: dict[tuple[int, ...], int] = {(): 0} | {(i,): i + 1 for i in range(inputs)}
    parents, factors = [0] * (inputs + 1), list(range(inputs + 1))

    def entry(term: tuple[int, ...]) -> int:
        if term not in entries:
            known = (k for k in range(len(term)) if term[:k] + term[k + 1 :] in entries)
            last = next(known, len(term) - 1)
            parent = entry(term[:last] + term[last + 1 :])
            entries[term] = len(parents)
            parents.append(parent)
            factors.append(term[last] + 1)
        return entries[term]

    terms = [tuple(np.repeat(np.arange(inputs), powers).tolist()) for powers in exponents]
    for term in sorted(terms, key=lambda term: (len(term), term[::-1])):
        entry(term)
    return Products(np.array(parents), np.array(factors), np.array([entries[term] for term in terms]))
