"""Answers the conductor's requests with a running estimate, and at the end with the result."""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from typing import ClassVar

from pydantic import BaseModel

from sodarcal.contract.config import Config
from sodarcal.contract.messages import AnalysisRequest, AnalysisResponse, Message, Result
from sodarcal.contract.records import ResultRecord
from sodarcal.errors import SodarcalError
from sodarcal.runtime.service import Service, ServiceContext
from sodarcal.storage.archive import Archive
from sodarcal_station.analyzer import audit, beam_scan, calibration
from sodarcal_station.analyzer.archived_data import AnalysisOutput
from sodarcal_station.analyzer.certificate import file_certificate

ANALYSES: dict[str, Callable[[AnalysisRequest, Archive, Config], AnalysisOutput | None]] = {
    "calibration": calibration.analyse,
    "audit": audit.analyse,
    "beam-scan": beam_scan.analyse,
}
"""Each gives None while the archive still lacks some of what it needs."""
ARCHIVE_POLL_S = 0.1
REQUEST_LASTS_S = 5.0
"""The conductor repeats a request for as long as it wants the answer."""
RETRY_S = 300.0
"""Between tries to write a certificate. Each repeats the analysis."""


class UnwrittenCertificate(BaseModel):
    """Saved by procedure, until the disk takes the certificate."""

    storage_key: ClassVar[str] = "UnwrittenCertificate"
    request: AnalysisRequest


class AnalyzerService(Service):
    listens = (AnalysisRequest,)

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        self._request: AnalysisRequest | None = None
        self._asked_s = self._retry_at_s = 0.0
        self._answer = context.store.load(AnalysisResponse)

    def on_connect(self) -> None:
        for procedure in ANALYSES:
            if result := self.context.store.load(Result, procedure):
                self.context.publish(result)

    def on_message(self, message: Message) -> None:
        if isinstance(message, AnalysisRequest) and message.procedure in ANALYSES:
            self._request, self._asked_s = message, self.context.monotonic()

    def tick(self) -> float:
        self._retry_certificates()
        request = self._request
        if request is None or self.context.monotonic() - self._asked_s > REQUEST_LASTS_S:
            return 1.0
        if self._answer is None or self._answer.request != request:
            if (answer := self._analyse(request)) is None:
                return ARCHIVE_POLL_S
            self._answer = answer
            self.context.store.save(answer)
        self._request = None
        self.context.publish(self._answer)
        return 1.0

    def _retry_certificates(self) -> None:
        if self.context.monotonic() < self._retry_at_s:
            return
        self._retry_at_s = self.context.monotonic() + RETRY_S
        for procedure in ANALYSES:
            if unwritten := self.context.store.load(UnwrittenCertificate, procedure):
                self._analyse(unwritten.request)

    def _analyse(self, request: AnalysisRequest) -> AnalysisResponse | None:
        context, config = self.context, self.context.config
        try:
            if (archive := Archive.for_reading(config.station.data_dir, context.now)) is None:
                return None
            with closing(archive):
                findings = ANALYSES[request.procedure](request, archive, config)
        except SodarcalError as error:
            return AnalysisResponse(request=request, reason=str(error))
        except (sqlite3.Error, OSError) as error:  # it is tried again while the request is repeated
            context.disk_failed(error)
            return None
        try:
            if findings and request.final:
                self._publish_result(request, findings)
        except (SodarcalError, OSError) as error:
            context.disk_failed(error)
            context.store.save(UnwrittenCertificate(request=request), request.procedure)
            reason = f"the certificate cannot be written: {error}. The result follows once it can"
            return AnalysisResponse(request=request, reason=reason)
        return AnalysisResponse(request=request, figures=findings.figures) if findings else None

    def _publish_result(self, request: AnalysisRequest, findings: AnalysisOutput) -> None:
        context, procedure, figures = self.context, request.procedure, findings.figures
        name = f"{request.since:%Y%m%dT%H%M%SZ}-{procedure}"
        folder = context.config.station.data_dir / "certificates" / name
        path, now = str(file_certificate(findings, context.config, folder)), context.now()
        context.publish(
            ResultRecord(
                time=now,
                procedure=procedure,
                command_id=request.id,
                certificate=path,
                figures=figures,
            )
        )
        result = Result(procedure=procedure, id=request.id, time=now, certificate=path, **figures)
        context.store.save(result, procedure)
        context.store.delete(UnwrittenCertificate, procedure)
        context.publish(result)


build = AnalyzerService
