"""SAPIENT (BSI Flex 335 v2.0): `binary` messages become maps, which `reader` makes records of."""
