"""The guessing of a layout, for text and worksheets that bear no signature."""
