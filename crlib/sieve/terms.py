"""A row's log-likelihood and its derivatives in each risk's η = log(−log S) and in θ.

Notation follows `crlib.copulas.base`: H is a cumulative hazard, 0 marks the joint one, and p is θ.
"""

from functools import reduce
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from crlib.copulas import Array, Family, Local
from crlib.copulas.special import log_add_exp

#: Times half the squared fall in a cumulative hazard between entry and exit.
FALL_COST = 20.0


class Term(NamedTuple):
    """Variables are the η in order, then θ. `second` has the pairs i ≤ j that are not zero."""

    value: Array
    first: list[Any]
    second: dict[tuple[int, int], Any]


def joint_hazard(
    H: list[Array], parts: list[Local], H0: Array, joint: Local, curved: bool = True
) -> Term:
    """−log π, differentiated implicitly through Φ(H0) = Σ Φ(H_j)."""
    shares, p = [np.exp(part.a - joint.a) for part in parts], len(H)
    first = [share * hazard for share, hazard in zip(shares, H)]
    in_theta = sum((share * part.q for share, part in zip(shares, parts)), -joint.q)
    if not curved:
        return Term(H0, [*first, in_theta], {})
    drift = joint.a_p + joint.a_H * in_theta
    second = {(j, k): -joint.a_H * first[j] * first[k] for j, k in combinations(range(p), 2)}
    second[p, p] = -joint.q_p - (joint.a_p - joint.q * joint.a_H) * in_theta
    for j, part in enumerate(parts):
        change = part.a_p - drift
        second[j, j] = first[j] * (1 + H[j] * part.a_H - joint.a_H * first[j])
        second[j, p] = first[j] * change
        second[p, p] += shares[j] * (change * part.q + part.q_p)
    return Term(H0, [*first, in_theta], second)


def independent(cause: int, etas: list[Array]) -> Term:
    """`exact` for independent risks, where there is no θ."""
    first = [-np.exp(eta) for eta in etas]
    value, second = reduce(np.add, first), {(j, j): slope for j, slope in enumerate(first)}
    if cause:
        value, first[cause - 1] = value + etas[cause - 1], first[cause - 1] + 1
    return Term(value, [*first, np.zeros_like(value)], second)


def exact(cause: int, etas: list[Array], family: Family, theta: float, curved: bool) -> Term:
    """log π for cause 0; else the log sub-density, apart from the factor ∂η/∂t.

    Second derivatives are left out unless `curved`.
    """
    H, p = [np.exp(eta) for eta in etas], len(etas)
    H0 = family.joint_hazard_of(H, theta)
    parts, joint = [family.local(hazard, theta) for hazard in H], family.local(H0, theta)
    inner = joint_hazard(H, parts, H0, joint, curved)
    if cause == 0:
        return Term(-H0, [-x for x in inner.first], {k: -x for k, x in inner.second.items()})
    # The sub-density is exp(a(H_j) + η_j − a(H0) − H0) ∂η_j/∂t.
    j, own, outer = cause - 1, parts[cause - 1], -1 - joint.a_H
    first = [outer * x for x in inner.first]
    own_slope = H[j] * own.a_H
    first[j] += 1 + own_slope
    first[p] += own.a_p - joint.a_p
    value = own.a + etas[j] - joint.a - H0
    if not curved:
        return Term(value, first, {})
    second = {k: outer * x for k, x in inner.second.items()}
    if np.any(joint.a_HH):
        for i, k in second:
            second[i, k] -= joint.a_HH * inner.first[i] * inner.first[k]
    for i in range(p):
        second[i, p] -= joint.a_Hp * inner.first[i]
    second[j, j] += own_slope + H[j] ** 2 * own.a_HH
    second[j, p] += H[j] * own.a_Hp
    second[p, p] += own.a_pp - joint.a_pp - 2 * joint.a_Hp * inner.first[p]
    return Term(value, first, second)


def with_falls(at_entry: Term, etas: list[Array]) -> Term:
    """An entry's term, plus a cost for each hazard that is higher at entry than at exit.

    The likelihood would reward such a fall without bound. `etas` are all risks at entry, then all
    at exit. The cost is added, since an entry has a negative weight.
    """
    risks, p = len(etas) // 2, len(etas)
    if not any((entry > exit).any() for entry, exit in zip(etas, etas[risks:])):
        return at_entry
    zero, place = np.zeros_like(at_entry.value), [*range(risks), p]
    value, first = at_entry.value, [*at_entry.first[:-1], *[zero] * risks, at_entry.first[-1]]
    second = dict.fromkeys(combinations_with_replacement(range(p), 2), zero)
    second |= {(place[i], place[k]): x for (i, k), x in at_entry.second.items()}
    for j in range(risks):
        H = {j: np.exp(etas[j]), j + risks: -np.exp(etas[j + risks])}
        fall = np.maximum(H[j] + H[j + risks], 0)
        value = value + FALL_COST * fall**2 / 2
        for i in H:
            first[i] = first[i] + FALL_COST * fall * H[i]
        for i, k in combinations_with_replacement(H, 2):  # Gauss–Newton
            second[i, k] = second[i, k] + FALL_COST * (fall > 0) * H[i] * H[k]
    return Term(value, first, second)


def interval(
    cause: int, etas: list[Array], from_zero: Array, family: Family, theta: float, curved: bool
) -> Term:
    """The log probability of failing from `cause` in an interval.

    `etas` are all risks at the end, then all at the start. The fall in π is shared between the
    causes as the rise in φ(S_j) is: exact if they rise in proportion within the interval.
    """
    H, risks, p = [np.exp(eta) for eta in etas], len(etas) // 2, len(etas)
    parts = [family.local(hazard, theta) for hazard in H]
    log_phi = [family.log_phi(hazard, theta) for hazard in H]
    totals = {i: reduce(log_add_exp, log_phi[i : i + risks]) for i in (0, risks)}

    def placed(value: Array, first: dict[int, Array], second: dict[tuple[int, int], Array]) -> Term:
        return Term(value, [first.get(i, 0.0) for i in range(p + 1)], second)

    def survival(i: int) -> Term:
        """−π at the end, or +π at the start."""
        H0, own = family.log_phi_inverse(totals[i], theta), slice(i, i + risks)
        # Clayton with θ < 0 can reach π = 0 inside the interval.
        pi, H0 = np.exp(-H0), np.where(np.isfinite(H0), H0, 1.0)
        inner = joint_hazard(H[own], parts[own], H0, family.local(H0, theta), curved)
        size, at = (pi * ~from_zero if i else -pi), (*range(i, i + risks), p)
        return placed(
            size + from_zero if i else size,
            {at[k]: -size * x for k, x in enumerate(inner.first)},
            {
                (at[k], at[m]): size * (inner.first[k] * inner.first[m] - x)
                for (k, m), x in inner.second.items()
            },
        )

    def generator(i: int) -> Term:
        """+φ(S_j) at the end, or −φ(S_j) at the start, on a common scale."""
        part, sign = parts[i], -1.0 * ~from_zero if i >= risks else 1.0
        slope = sign * np.exp(part.a - totals[0])
        in_eta, second = slope * H[i], {}
        if curved:
            second[i, i], second[i, p] = in_eta * (1 + H[i] * part.a_H), in_eta * part.a_p
            second[p, p] = slope * (part.q_p + part.q * part.a_p)
        return placed(sign * np.exp(log_phi[i] - totals[0]), {i: in_eta, p: slope * part.q}, second)

    rises = [_sum(generator(j), generator(j + risks)) for j in range(risks)]
    fall = _sum(survival(0), survival(risks))
    return reduce(_sum, [_log(fall, 1), _log(rises[cause - 1], 1), _log(reduce(_sum, rises), -1)])


def _sum(x: Term, y: Term) -> Term:
    second = x.second | y.second
    for pair in x.second.keys() & y.second.keys():
        second[pair] = x.second[pair] + y.second[pair]
    return Term(x.value + y.value, [a + b for a, b in zip(x.first, y.first)], second)


def _log(x: Term, sign: int) -> Term:
    """sign × log x."""
    scale = sign / x.value
    first = [scale * slope for slope in x.first]
    used = [i for i, slope in enumerate(x.first) if np.ndim(slope) and x.second]
    second = {(i, k): -sign * first[i] * first[k] for i in used for k in used if i <= k}
    for pair, bend in x.second.items():
        second[pair] += scale * bend
    return Term(sign * np.log(x.value), first, second)
