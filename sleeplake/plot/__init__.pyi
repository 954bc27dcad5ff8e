from .heads import head_map as head_map
from .nights import hypnogram as hypnogram
from .style import STAGE_COLOURS as STAGE_COLOURS
