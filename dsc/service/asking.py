"""A question about a finished study. It runs the model, so it gets a process of its own."""

import secrets
import shutil
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from dsc.service.admission import Request
from dsc.service.folder import StudyFolder
from dsc.service.process import Question, StudyProcess
from dsc.service.settings import Refusal, Settings
from dsc.study.reading import read_record
from dsc.study.subjects import chosen_candidate

ANSWER_SECONDS = 300
_Name = Annotated[str, Field(max_length=200)]


class About(BaseModel):
    candidate: _Name | None = Field(default=None, description="By default the first on the short list.")


class Inside(About):
    scenario: list[_Name] = Field(default=["worst"], max_length=100, description="Names, `worst`, `best` or `all`.")
    show: list[_Name] = Field(default=[], max_length=100, description="Variables and constraints. By default all.")
    format: Literal["json", "csv", "xlsx"] = "json"


def answer(question: Question, request: Request, settings: Settings) -> bytes:
    if question.candidate is not None:  # a wrong name is refused at once
        chosen_candidate(read_record(StudyFolder(question.folder).run), question.candidate)
    scratch = StudyFolder(settings.scratch / secrets.token_hex(6))
    scratch.path.mkdir(parents=True)
    process = StudyProcess("ask", scratch, request, settings, question)
    try:
        late = not process.ended_within_memory(ANSWER_SECONDS, "Ask about fewer scenarios.")
        if (outcome := scratch.take_outcome()) is None:
            cause = f"it took over {ANSWER_SECONDS} s" if late else f"its process ended ({process.cause})"
            raise Refusal(422, f"There is no answer, as {cause}. Ask about fewer scenarios.")
        if outcome.state != "done":
            raise Refusal(422, StudyFolder(question.folder).relative(outcome.message))
        return (scratch.path / question.file_name).read_bytes()
    finally:
        process.close()
        shutil.rmtree(scratch.path, ignore_errors=True)
