"""Bytes and files to reports, and pictures to the formats of other tools.

`files` and `decoder` are the ways in. A format's reader (`readers`) yields records, `records` finds
and checks their fields, and `values` reads each value. `schemas` has the formats that need one.
`writers` are the ways out.
"""
