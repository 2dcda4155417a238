"""The border with pandas: validation, time grids, panels and the skpro distribution."""
