"""Records of any format to checked reports: where each field is, and whether it fits."""
