"""Each kind of study. A new one is a module and a line here."""

from tailrace.models.spec import Study
from tailrace.models.studies.bidding import Bidding
from tailrace.models.studies.commitment import Commitment
from tailrace.models.studies.futures import Futures
from tailrace.models.studies.long_term.study import LongTerm
from tailrace.models.studies.robust import Robust
from tailrace.models.studies.self_schedule import SelfSchedule

STUDIES: dict[str, type[Study]] = {
    "self-schedule": SelfSchedule,
    "commitment": Commitment,
    "robust": Robust,
    "futures": Futures,
    "bidding": Bidding,
    "long-term": LongTerm,
}
