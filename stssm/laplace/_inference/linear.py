"""The old place of `Linearised`."""

from stssm._base.linearised import Linearised as Linearised
