"""The machinery of `lcgnet ber`.

`plan` cuts a sweep into seeded chunks, `flowgraph` counts the errors of one, and `tally` adds them
up in a fixed order. `driver` hands chunks to the `workers`. `record` and `report` write the result.
"""
