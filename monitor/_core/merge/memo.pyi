from typing import final

@final
class Memo: ...
