"""Many small problems of one shape, solved side by side in SIMD lanes.

A *node* is the start of a stage, with an estimate and a state. The nodes form a Markov renewal process, whose matrix P
gives their frequencies ν = νP. The age that a spell has at a node, times its frequency, is m = νA + mK. Here A is the
age gathered within a stage, and K is the part of P along which the monitor stays wrong. AoII is the area gathered
within the stages, plus m times the time for which a spell goes on in each, over the whole time.

A *stack* holds some *cells*, one number each, for every problem. It is indexed [block, cell, lane].
"""
