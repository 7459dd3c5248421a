"""Random programs survive writing and reading, and damaged files give nothing but InputError."""

import itertools
import random

import numpy as np
import pytest
from smps_files import CORE, CORE3, DEMAND, TIME, TIME3, dense, extended, load, write

from dsc.errors import InputError
from dsc.solvers.kernel.extensive_form import extensive_form


class RandomProgram:
    """Each period after the first has two realisations of some of its numbers. Row and column i are in `stage[i]`."""

    def __init__(self, rng):
        self.rng = rng
        self.stages = rng.randint(2, 4)
        self.stage = sorted([*range(self.stages), *rng.choices(range(self.stages), k=3)])
        self.indices = range(len(self.stage))
        self.types = rng.choices("LGE", k=len(self.stage))
        self.sense = rng.choice(["MIN", "MAX"])
        self.core = {("rhs", None, None): self.number()}
        for i in self.indices:
            own = [("entry", None, i), ("rhs", i, None), ("LO", None, i), ("UP", None, i)]
            own += [("entry", i, j) for j in range(i + 1) if rng.random() < 0.6]
            own += [("range", i, None)] * rng.randint(0, 1)
            self.core |= {key: self.number() for key in own}
        self.blocks = []
        for stage in range(1, self.stages):
            keys = [key for key in self.core if self.stage_of(key) == stage]
            keys = rng.sample(keys, rng.randint(1, len(keys)))
            self.blocks.append([{key: self.number() for key in keys} for _ in range(2)])
        self.paths = list(itertools.product(range(2), repeat=self.stages - 1))

    def number(self):
        return self.rng.choice([-1, 1]) * 2.0 ** self.rng.randint(-2, 3)  # sums and quotients stay exact

    def stage_of(self, key):
        index = key[2] if key[1] is None else key[1]
        return self.stages - 1 if index is None else self.stage[index]

    def expected(self, path):
        data = self.core.copy()
        for block, choice in zip(self.blocks, path, strict=True):
            data |= block[choice]
        limits = []
        for i, row_type in enumerate(self.types):
            rhs, width = data["rhs", i, None], data.get(("range", i, None), 0 if row_type == "E" else np.inf)
            limits.append(sorted([rhs, rhs + {"L": -abs(width), "G": abs(width), "E": width}[row_type]]))
        sign = -1 if self.sense == "MAX" else 1
        return {
            "matrix": [[data.get(("entry", i, j), 0) for j in self.indices] for i in self.indices],
            "cost": [sign * data["entry", None, j] for j in self.indices],
            "constant": [-sign * data["rhs", None, None]],
            "col_lower": [data["LO", None, j] for j in self.indices],
            "col_upper": [data["UP", None, j] for j in self.indices],
            "row_lower": [low for low, _ in limits],
            "row_upper": [high for _, high in limits],
        }


class Writer:
    def __init__(self, program, layout, mode):
        self.program, self.layout, self.mode = program, layout, mode
        self.gap = " " if layout == "fixed" else "_"

    def line(self, *fields):
        if self.layout == "fixed":
            return " {:2} {:8}  {:8}  {:>12}   {:8}\n".format(*map(str, fields), "", "", "", "")
        words = [str(field) for field in fields if field != ""]
        return " ".join(words) + "\n" if self.layout == "flush" else "\t" + "\t".join(words) + "\r\n* remark\n"

    def name(self, letter, index):
        return "OBJ" if index is None else f"{letter}{self.gap}{index}"

    def datum(self, key, value):
        kind, row, column = key
        if kind in ("LO", "UP"):
            return self.line(kind, "BND", self.name("C", column), value)
        first = {"rhs": "RHS", "range": "WIDTH"}.get(kind) or self.name("C", column)
        return self.line("", first, self.name("R", row), f"{value:.4E}".replace("E", "D"))

    def changes(self, block):
        core = self.program.core
        operands = ({"REPLACE": v, "ADD": v - core[k], "MULTIPLY": v / core[k]}[self.mode] for k, v in block.items())
        return "".join(map(self.datum, block, operands))

    def core(self, order):
        program = self.program
        text = f"NAME\nOBJSENSE\n {program.sense}\nROWS\n" + self.line("N", "OBJ")
        text += "".join(self.line(kind, self.name("R", i)) for i, kind in enumerate(program.types)) + "COLUMNS\n"
        for j in order:
            text += "".join(self.datum(k, v) for k, v in program.core.items() if k[0] == "entry" and k[2] == j)
        for header, kinds in (("RHS", ["rhs"]), ("RANGES", ["range"]), ("BOUNDS", ["LO", "UP"])):
            text += header + "\n" + "".join(self.datum(k, v) for k, v in program.core.items() if k[0] in kinds)
        return text + "ENDATA\n"

    def time(self, explicit):
        stage, text = self.program.stage, "TIME\nPERIODS\n"
        for t in range(self.program.stages):
            starts = [self.name(letter, stage.index(t)) for letter in "CR"]
            text += self.line("", f"T{t}") if explicit else self.line("", *starts, "", f"T{t}")
        for header in ("ROWS", "COLUMNS") * explicit:
            text += (
                header + "\n" + "".join(self.line("", self.name(header[0], i), f"T{t}") for i, t in enumerate(stage))
            )
        return text + "ENDATA\n"

    def blocks(self):
        text = f"BLOCKS DISCRETE {self.mode}\n"
        for t, block in enumerate(self.program.blocks, 1):
            for choice, probability in enumerate((0.25, 0.75)):
                text += self.line("BL", f"K{t}", f"T{t}", probability) + self.changes(block[choice])
        return text

    def scenarios(self):
        text, paths = f"SCENARIOS DISCRETE {self.mode}\n", self.program.paths
        for s, path in enumerate(paths):
            shared = next(t for t in range(len(path)) if path[t] != paths[s - 1][t]) if s else 0
            text += self.line("SC", f"S{s}", f"S{s - 1}" if s else "ROOT", chance(path), f"T{shared + 1}")
            text += "".join(self.changes(self.program.blocks[t][path[t]]) for t in range(shared, len(path)))
        return text


def chance(path):
    return float(np.prod([(0.25, 0.75)[choice] for choice in path]))


@pytest.mark.parametrize("layout", ["fixed", "tabs", "flush"])
@pytest.mark.parametrize("mode", ["REPLACE", "ADD", "MULTIPLY"])
@pytest.mark.parametrize("section", [Writer.blocks, Writer.scenarios])
def test_a_program_is_read_as_written(tmp_path, caplog, layout, mode, section):
    for seed in range(8):
        program = RandomProgram(random.Random(f"{layout}{mode}{seed}"))
        writer, explicit = Writer(program, layout, mode), seed % 2
        order = sorted(program.indices, key=lambda j: -program.stage[j]) if explicit else program.indices
        problem = load(write(tmp_path, section(writer), writer.core(order), writer.time(explicit)))
        assert problem.program.stage.tolist() == program.stage
        assert problem.probabilities.tolist() == list(map(chance, program.paths))
        assert problem.nodes.tolist() == [
            [s * 2**t // problem.size for s in range(problem.size)] for t in range(program.stages)
        ]
        assert np.ptp(problem.features, axis=0).all()
        for scenario, path in enumerate(program.paths):
            assert {key: array.tolist() for key, array in dense(problem, scenario).items()} == program.expected(path)
    assert not caplog.text


WORDS = (
    "ROWS COLUMNS RHS RANGES BOUNDS ENDATA NAME OBJSENSE OBJNAME PERIODS INDEP BLOCKS SCENARIOS NORMAL LOGNORM GAMMA "
    "BETA UNIFORM ADD MULTIPLY SC SI BL UP LO FX FR MI BV N E ROOT 'MARKER' 'INTORG' 0 -0.0 1 -1 1e30 -1e30 9e19 "
    "1e999 1e-320 nan $ * \0 \x1a \ufeff \x85 é"
)


def mutated(text, rng):
    lines = text.splitlines()
    at = rng.randrange(len(lines))
    words = lines[at].split(" ")
    place, word = rng.randrange(len(words)), rng.choice(rng.choice([WORDS.split(" "), text.split() or [""]]))
    replacements = [
        [],
        [lines[at], rng.choice(lines)],
        [lines[at], word],
        [lines[at][: rng.randrange(len(lines[at]) + 1)]],
        [" ".join(words[:place] + words[place + 1 :])],
        [" ".join([*words[:place], word, *words[place:]])],
        *[[" ".join([*words[:place], word, *words[place + 1 :]])]] * 3,
    ]
    lines[at : at + 1] = rng.choice(replacements)
    return "\n".join(lines) + "\n"


def damaged(rng):
    program = RandomProgram(rng)
    writer = Writer(program, rng.choice(["fixed", "flush"]), rng.choice(["REPLACE", "ADD"]))
    laws = "INDEP NORMAL ADD\n B D2 5 T2 1\nINDEP GAMMA\n X3 COST 1 2\nINDEP\n UP BND X2 3 .5\n PL BND X2 .5\n"
    texts = rng.choice(
        [
            [DEMAND, extended("RANGES\n R DEMAND 9\nBOUNDS\n LO BND X 1\n SC BND X 9\n BV BND Y\n", CORE), TIME],
            [laws, CORE3, TIME3],
            [writer.blocks(), writer.core(program.indices), writer.time(True)],
            [writer.scenarios(), writer.core(program.indices), writer.time(False)],
        ]
    )
    for which in rng.choices(range(3), [3, 2, 1], k=rng.randint(1, 3)):
        texts[which] = mutated(texts[which], rng)
    return texts


def survives(folder, seed):
    """Whether a damaged instance is still read. If it is, it must be sound."""
    rng = random.Random(seed)
    try:
        problem = load(write(folder, *damaged(rng)), count=rng.choice([None, 1, 6]))
    except InputError as error:
        assert "news." in str(error)
        return False
    model = extensive_form(problem).matrices
    assert problem.probabilities.sum() == pytest.approx(1)
    assert not problem.nodes[0].any() and (problem.nodes[-1] == np.arange(problem.size)).all()
    assert np.isin(np.diff(problem.nodes), (0, 1)).all()
    assert np.isfinite([*model.cost, *model.matrix.data, model.constant]).all()
    assert not np.isnan([*model.row_lower, *model.row_upper, *model.col_lower, *model.col_upper]).any()
    return True


@pytest.mark.filterwarnings("error")
def test_damaged_files_give_only_input_errors(tmp_path):
    assert {survives(tmp_path, seed) for seed in range(400)} == {True, False}
