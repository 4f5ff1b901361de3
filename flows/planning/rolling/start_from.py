"""Apply a study's `start_from` key."""

from tailrace.flows.planning.rolling.measured import measured_state
from tailrace.flows.planning.rolling.previous import previous_state
from tailrace.flows.planning.rolling.state import InitialState, start_from_error
from tailrace.flows.planning.study_file import MEASUREMENTS, START_FROM, StudyFile
from tailrace.models.case.keys import Inputs, Study
from tailrace.models.setup.keys import CascadeStudy
from tailrace.warehouse.schemas.run_state import RUN_ORIGINS, RUN_RELEASES, RUN_STARTS_USED
from tailrace.warehouse.workspace import Workspace


def apply_start_from(
    workspace: Workspace, file: StudyFile, study: Study, inputs: Inputs, as_of: str
) -> tuple[Study, Inputs, InitialState]:
    """Return the study and its inputs with the initial state applied, and that state."""
    source, state = file.start_from, InitialState()
    if source:
        if not isinstance(study, CascadeStudy):
            raise start_from_error(f"a {study.kind} study takes no {START_FROM}")
        if source == MEASUREMENTS:
            state = measured_state(workspace, study, inputs, as_of)
        else:
            state = previous_state(workspace, file.name, source, study, inputs)
        study = state.apply_to_study(study, inputs)
    elif file.run:
        # A stored study already holds the state's keys, so only the tables are needed.
        state = InitialState(
            releases=RUN_RELEASES.conform(file.run.table(RUN_RELEASES.name)),
            starts_used=RUN_STARTS_USED.conform(file.run.table(RUN_STARTS_USED.name)),
            run_id=file.run.table(RUN_ORIGINS.name)["continues"][0],
        )
    return study, state.apply_to_inputs(inputs, study.system or ""), state
