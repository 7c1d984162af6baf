import pandas as pd
import pytest


@pytest.fixture
def file(tmp_path):
    def file(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return file


@pytest.fixture
def workbook(tmp_path):
    def workbook(sheets, separator=","):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
            for name, text in sheets.items():
                rows = [line.split(separator) for line in text.splitlines()]
                cells = [[int(c) if c.isdecimal() else c for c in row] for row in rows]
                cells = [row + [""] * (max(map(len, rows)) - len(row)) for row in cells]
                pd.DataFrame(cells).to_excel(book, sheet_name=name, header=False, index=False)
        return tmp_path / "book.xlsx"

    return workbook
