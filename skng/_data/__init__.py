"""The border with pandas: validation, time grids, panels, saving, the skpro distribution."""
