"""The law of AoII.

Spells pass the age t at the rate h(t) = Σ_i w_i σ_i β e^(At) 1. So h is the density of AoII away from 0, and h(t)/h(0)
is the chance that a cycle's peak exceeds t. Under push, h(t) = Σ_i P(D_i > t) w_i b_i e^(T_i t) 1.
"""
