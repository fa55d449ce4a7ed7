"""The rate h(t) of the spells that reach the age t, for any protocol, by a march in age. Vectors are rows.

A *node* is a state at which the monitor is wrong, with a lane: an Erlang phase of a mode, or a whole mode of a *timed*
stage, whose timer is fixed or has a general law. With o(t) the spells at each node and x(t) the flow that the timed
stages' timers let out,

    o' = o A + x (R - I)        x(t) = E[e(t - Γ) exp(ΓT)]        h = o 1

A moves the spells as if those timers never ended, and R leads from each to the stage that follows. e is the flow that
enters a timed stage, T the chain on which that lasts, and Γ its timer. The stationary law gives o(0).

Each function of the age is a polynomial on each *panel*, and may jump between them. The panels are laid so that fixed
times are whole numbers of them where that can be done; the jumps and kinks of h then cost no accuracy.
"""
