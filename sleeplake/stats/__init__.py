"""Group statistics on a cohort's values, channel by channel, with the person as the unit."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
