from collections.abc import Callable
from typing import final

from .parser import CaptureParser

@final
class PcapngParser(CaptureParser):
    declare: Callable[[int, bytes], int] | None
