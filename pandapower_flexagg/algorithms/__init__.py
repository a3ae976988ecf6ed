"""How formulations are solved: cutting planes, searches and decomposition."""
