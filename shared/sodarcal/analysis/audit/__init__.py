"""A SODAR judged by its reports of a transponder's echoes. `docs/audit-method.md` explains how."""

from sodarcal.analysis.audit.judgement import audit
from sodarcal.analysis.audit.plan import TESTS, Step, Test, plan
from sodarcal.analysis.audit.result import Audit, Check, Verdict
from sodarcal.analysis.audit.settings import PassMarks, Setup

__all__ = [
    "TESTS",
    "Audit",
    "Check",
    "PassMarks",
    "Setup",
    "Step",
    "Test",
    "Verdict",
    "audit",
    "plan",
]
