"""The old place of `Block`."""

from stssm.laplace.extend import Block as Block
