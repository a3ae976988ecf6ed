"""Seeded small grids whose results are judged by pandapower's power flow alone.

`generator.build(seed)` gives a case and `calls.run(seed)` its verdict. To draw a new keyword, add
a function to `options.py`.
"""
