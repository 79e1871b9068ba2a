from sampling.cost import Cost

__all__ = ["Cost"]
