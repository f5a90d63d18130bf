"""Audit of a SODAR from its reports of a transponder's echoes. See `docs/audit-method.md`."""

from sodarcal.analysis.audit.evaluate import audit
from sodarcal.analysis.audit.plan import TESTS, AuditPassMarks, AuditSetup, plan
from sodarcal.analysis.audit.result import AuditEvaluation

__all__ = ["TESTS", "AuditEvaluation", "AuditPassMarks", "AuditSetup", "audit", "plan"]
