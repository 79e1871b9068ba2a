"""What a sample may ask of any method. Each option is a sampler that stands in for another.

`inputs` gives each row values of its own, `given` keeps the rows that meet a condition, and `columns` picks what is
returned. They apply in that order.
"""
