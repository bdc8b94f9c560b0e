"""Draws three or more risks from any generator, as McNeil and Nešlehová (2009) describe.

The generator's values φ(U_j) are a common radius φ(C(U)) times shares that are uniform on the
simplex. The law of C(U) is Kendall's function in K dimensions.
"""

from math import factorial
from typing import TYPE_CHECKING

import numpy as np

from crlib.copulas.table import Array

if TYPE_CHECKING:
    from crlib.copulas.base import Family

#: Each risk beyond three takes one more numerical derivative, and more would lose all digits.
MOST_RISKS = 6
STEP = 0.005
LOG_HAZARDS = np.arange(-20, 3.7, STEP)


def joint_hazard_tail(family: "Family", theta: float) -> Array:
    """P(−log C(U) > H) = s Σ (Φ/Φ')^k P_k / k! over k < K, at `LOG_HAZARDS`.

    P_k is the k-th derivative of φ⁻¹ with its powers of φ' and s taken out.
    """
    H = np.exp(LOG_HAZARDS)
    ratio = np.exp(family.log_phi(H, theta) - family.log_slope(H, theta))
    elasticity, factor, total = family.elasticity(H, theta), np.ones_like(H), 1.0
    for k in range(1, family.risks):
        total = total + ratio**k * factor / factorial(k)
        factor = (k * elasticity + 1 - k) * factor - np.gradient(factor, STEP, edge_order=2) / H
    return np.minimum.accumulate(np.clip(np.nan_to_num(np.exp(-H) * total), 0, 1))


def radial_hazards(family: "Family", theta: float, uniforms: Array) -> list[Array]:
    """`uniforms` has one row for each risk, and a last one for the radius."""
    if family.risks > MOST_RISKS:
        raise ValueError(f"At most {MOST_RISKS} risks can be simulated, not {family.risks}.")
    tail = joint_hazard_tail(family, theta)
    joint = np.exp(np.interp(uniforms[-1], tail[::-1], LOG_HAZARDS[::-1]))
    shares = np.log(uniforms[:-1]) / np.log(uniforms[:-1]).sum(axis=0)
    radius = family.log_phi(joint, theta)
    return [family.log_phi_inverse(radius + np.log(share), theta) for share in shares]
