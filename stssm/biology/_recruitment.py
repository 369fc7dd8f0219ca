"""Stock and recruitment, and the per-recruit quantities that scale it."""

from stssm._base.arrays import Array, namespace


def beverton_holt(
    spawners: Array, steepness: Array, unfished_recruits: Array, unfished_per_recruit: Array
) -> Array:
    """Recruits 4 h R0 S / (phi R0 (1 - h) + (5 h - 1) S); phi is the unfished spawners per recruit."""
    crowding = unfished_per_recruit * unfished_recruits * (1 - steepness) + (5 * steepness - 1) * spawners
    # At steepness 1 an empty stock would give 0 / 0.
    crowding = namespace(crowding).where(crowding == 0, 1.0, crowding)
    return 4 * steepness * unfished_recruits * spawners / crowding


def survivorship(mortality: Array) -> Array:
    """Equilibrium numbers per recruit, (..., age), from total mortality; the last age is a plus group."""
    xp = namespace(mortality)
    reaching = xp.exp(mortality - xp.cumsum(mortality, axis=-1))
    plus_group = -reaching[..., -1:] / xp.expm1(-mortality[..., -1:])
    return xp.concatenate([reaching[..., :-1], plus_group], axis=-1)


def spawners_per_recruit(mortality: Array, spawning_weight: Array) -> Array:
    """Lifetime spawning biomass of a recruit. Both arguments are (..., age).

    `spawning_weight` is weight x maturity x the female share, times survival to spawning if that counts.
    """
    return (survivorship(mortality) * spawning_weight).sum(axis=-1)
