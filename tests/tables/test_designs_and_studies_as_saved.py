import pytest

from dsc.errors import InputError
from dsc.study.design_file import read_design
from dsc.study.file import read_toml


def design(folder, text, names=("open[a]", "size")):
    path = folder / ("d.json" if text[0] in "{[" else "d.csv")
    path.write_text(text.replace("|", "\r\n"), encoding="utf-16")
    return read_design(path, names, None).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "value;name|1;open[a]|1.200,5;size",
        "Our plan||Variable,Level,Remark|OPEN[A],1,sure|Size,1200.5,|Total,1201.5,",
        ",name,lower,value|0,open[a],0,1|1,size,0,1200.5",
        "SIZE,Open [a],remark|1200.5,1,checked",
        '{"first_stage": {"size": 1200.5, "open[a]": 1}}',
    ],
)
def test_designs(tmp_path, text):
    assert design(tmp_path, text) == [1, 1200.5]


def test_variables_with_awkward_names(tmp_path):
    assert design(tmp_path, "name,value|x,1|X,2|7,3|total,6", ("X", "x", "7", "total")) == [2, 1, 3, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open[a],1|size,2", "starts with data"),
        ("name,low,high|open[a],0,1|size,1,2", "holds 2 designs"),
        ("name,low,high|open[a],0,1|size,1,2|size,3,4", "one column of values"),
        ("name,value|open[a],1|size,2|SIZE,3", "size twice"),
        ('{"open[a]": 1, "size": 2, "size": 3}', "size twice"),
        ("open[a],size,sise|1,2,3", "'sise' is not a first-stage variable"),
        ("[" * 100_000, "must hold an object"),
    ],
    ids=lambda value: value[:20],
)
def test_unclear_designs(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        design(tmp_path, text)


def study(folder, text):
    (folder / "s.toml").write_text(text.replace("|", "\r\n"), encoding="utf-8-sig")
    return read_toml(folder / "s.toml")


def test_a_study_from_windows(tmp_path):
    text = "[model]|source\xa0= 'src\\model.py'|[scenarios]|file = \"data\\new\\table.csv\"|"
    assert study(tmp_path, text) == {"model": {"source": "src/model.py"}, "scenarios": {"file": "data/new/table.csv"}}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ('file = "data\\sales.csv"', "Windows path"),
        ("name = \u201cPlan\u201d", "straight quotes"),
        ("gap = 0,01", "decimal point"),
        ("gap = 1%", "decimal point"),
        ("relative = True", "lower case"),
        ("method = ef", "in quotes"),
        ("seed = " + "[" * 5000, "not valid TOML"),
        ("seed = " + "9" * 5000, "not valid TOML"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_slips_in_a_study_are_explained(tmp_path, line, hint):
    with pytest.raises(InputError, match=hint):
        study(tmp_path, f"# a study|{line}|")
