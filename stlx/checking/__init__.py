"""`stlx.check`, which the command of that name calls. A check goes through these in order:

1. `campaign` is `check`. It reads its `options`, its `requirements`, and which `inputs` there are,
   with `folders` for the logs in a folder and `in_memory` for arrays and frames.
2. `workers` shares the logs among processes, or among the workers of an executor.
3. `log_check` reads one log, and gives it `headings` and notes of its `gaps`.
4. `requirement_check` runs one requirement on it, from its `late_start`, to its `findings`.
5. `results` holds what was found, and `report` is all of that, with its `summary`.
6. `outputs` writes the files: pictures, `traces`, `junit` and the HTML `page/`.
"""

from stlx.checking.campaign import check
from stlx.checking.report import Report

__all__ = ["Report", "check"]
