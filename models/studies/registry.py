"""Each kind of study. A new one is a module and a line here."""

from tailrace.models.case.keys import Study
from tailrace.models.studies.bidding.study import Bidding
from tailrace.models.studies.commitment.study import Commitment
from tailrace.models.studies.futures.study import Futures
from tailrace.models.studies.long_term.study import LongTerm
from tailrace.models.studies.robust.study import Robust
from tailrace.models.studies.self_schedule.study import SelfSchedule

STUDIES: dict[str, type[Study]] = {
    "self-schedule": SelfSchedule,
    "commitment": Commitment,
    "robust": Robust,
    "futures": Futures,
    "bidding": Bidding,
    "long-term": LongTerm,
}
