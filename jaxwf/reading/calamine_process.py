"""A script. It reads a workbook from standard input, and prints whether each sheet is visible and its rows, pickled.

The rows are None for a sheet that would take the cells past the number that is its argument.
"""

import io
import pickle
import sys
from contextlib import suppress

MOST_MEMORY = 1_500_000_000


def main() -> None:
    with suppress(ImportError, ValueError, OSError):  # not every system can limit it
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    room = int(sys.argv[1])
    pages = {}
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (-1, -1)
            size = (last_row + 1) * (last_column + 1)
            rows = None
            if size <= room:
                room -= size
                rows = sheet.to_python(skip_empty_area=False) if size else []
            pages[about.name] = about.visible == SheetVisibleEnum.Visible, rows
    pickle.dump(pages, sys.stdout.buffer)


if __name__ == "__main__":
    main()
