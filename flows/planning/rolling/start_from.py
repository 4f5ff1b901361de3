"""Start a study from the state that another run left, or that was measured."""

from tailrace.flows.planning.rolling.measured import measured_state
from tailrace.flows.planning.rolling.previous import previous_state
from tailrace.flows.planning.rolling.state import State, refusal
from tailrace.flows.planning.study_file import MEASUREMENTS, START_FROM, StudyFile
from tailrace.models.case.keys import Inputs, Study
from tailrace.models.setup.keys import CascadeStudy
from tailrace.warehouse.schemas.operations import RUN_ORIGINS, RUN_RELEASES, RUN_STARTS_USED
from tailrace.warehouse.workspace import Workspace


def roll_on(
    workspace: Workspace, file: StudyFile, study: Study, inputs: Inputs, as_of: str
) -> tuple[Study, Inputs, State]:
    """The resolved study and its inputs, with the state that `start_from` names in them."""
    source, state = file.start_from, State()
    if source:
        if not isinstance(study, CascadeStudy):
            raise refusal(f"a {study.kind} study takes no {START_FROM}")
        if source == MEASUREMENTS:
            state = measured_state(workspace, study, inputs, as_of)
        else:
            state = previous_state(workspace, file.name, source, study, inputs)
        study = state.study(study, inputs)
    elif file.run:
        # A stored study has the state's keys in it already.
        state = State(
            releases=RUN_RELEASES.conform(file.run.table(RUN_RELEASES.name)),
            starts_used=RUN_STARTS_USED.conform(file.run.table(RUN_STARTS_USED.name)),
            run_id=file.run.table(RUN_ORIGINS.name)["continues"][0],
        )
    return study, state.inputs(inputs, study.system or ""), state
