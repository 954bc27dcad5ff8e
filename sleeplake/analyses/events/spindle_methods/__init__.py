"""The ways to tell where a spindle starts and ends. All share the features of the result."""

from sleeplake.analyses.events.spindle_methods.a7 import A7
from sleeplake.analyses.events.spindle_methods.combined import Combined
from sleeplake.analyses.events.spindle_methods.contrast import Contrast
from sleeplake.analyses.events.spindle_methods.method import Method
from sleeplake.analyses.events.spindle_methods.moelle import Moelle, MoelleWarby
from sleeplake.analyses.events.spindle_methods.wavelet import Wavelet
from sleeplake.analyses.events.spindle_methods.yasa import Yasa

METHODS: dict[str, type[Method]] = {
    "yasa": Yasa,
    "a7": A7,
    "moelle": Moelle,
    "moelle_warby": MoelleWarby,
    "wavelet": Wavelet,
    "combined": Combined,
    "contrast": Contrast,
}
