"""From population eigenvalues to sample eigenvalues (QuEST), and back.

`bins` integrates a solved ESD, for `quest` and its Jacobian. The inverse needs no whole ESD:
`levels` and `continuation` solve for single expected eigenvalues, `descent` moves the population
until those match the sample, and `groups` merges eigenvalues beforehand.

A constant that is called empirical is a round working value, which no derivation fixes.
"""
