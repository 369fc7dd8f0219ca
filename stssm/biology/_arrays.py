from stssm._base.arrays import Array, namespace

__all__ = ["Array", "namespace"]
