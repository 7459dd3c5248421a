"""A script that turns the workbook on its input into lines of JSON, within the bytes of memory that its argument gives.

The parser allocates each sheet's whole rectangle, and ends the process if it cannot, as it does on some damaged files.
So it gets a process of its own, which imports nothing of dsc.
"""

import io
import json
import sys
from contextlib import suppress

TOO_LARGE = 3  # exit status


def main(memory: int) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if sys.platform == "linux":  # no other system keeps to this limit
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            with open("/proc/self/statm", "rb") as sizes:
                memory += int(sizes.read().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            top, left = sheet.start or (0, 0)
            rows = sheet.to_python()
            # A cell merged down a column applies to each row that it spans.
            for (first, column), (last, right) in sheet.merged_cell_ranges or []:
                if column == right and 0 <= column - left < sheet.width and first >= top:
                    for row in rows[first - top + 1 : max(last - top + 1, 0)]:
                        row[column - left] = rows[first - top][column - left]
            filled = [(number, row) for number, row in enumerate(rows, top + 1) if row.count("") < len(row)]
            print(json.dumps([about.name, about.visible == SheetVisibleEnum.Visible, len(filled)]))
            sys.stdout.writelines(json.dumps(row, default=_date) + "\n" for row in filled)


def _date(value: object) -> str:
    return str(value).removesuffix(" 00:00:00")


if __name__ == "__main__":
    try:
        main(int(sys.argv[1]))
    except MemoryError:
        sys.exit(TOO_LARGE)
    except BaseException as error:  # a panic in the parser is no Exception
        sys.exit(" ".join(str(error).split())[:200])
