"""One column of numbers from a table, as people and spreadsheets save one.

`text` turns bytes into rows, `delimiter` and `layout` find the column, `numbers` reads cells, and `column` joins them.
Whatever has two readings is refused, with the line and the way to say which is meant. Nothing is guessed in silence.
"""
