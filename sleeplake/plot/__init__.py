"""Figures of results. Each function returns its matplotlib figure, and most take ``ax``."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
