"""A SODAR judged by its reports of a transponder's echoes. `docs/audit-method.md` explains how."""

from sodarcal.analysis.audit.evaluate import audit
from sodarcal.analysis.audit.plan import TESTS, AuditStep, Test, plan
from sodarcal.analysis.audit.result import AuditCheck, AuditEvaluation, AuditVerdict
from sodarcal.analysis.audit.settings import AuditPassMarks, AuditSetup

__all__ = [
    "TESTS",
    "AuditCheck",
    "AuditEvaluation",
    "AuditPassMarks",
    "AuditSetup",
    "AuditStep",
    "AuditVerdict",
    "Test",
    "audit",
    "plan",
]
