"""The analyzer service: sends the conductor running estimates, and publishes final results."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from typing import ClassVar

from pydantic import BaseModel

from sodarcal.contract.config import Config
from sodarcal.contract.messages import AnalysisRequest, AnalysisResponse, Message, Result
from sodarcal.contract.records import ResultRecord, UnfinishedRecord
from sodarcal.errors import InputError, SodarcalError
from sodarcal.runtime.service import Service, ServiceContext
from sodarcal.storage.archive import Archive
from sodarcal.storage.archived_profiles import opened
from sodarcal_station.analyzer import analyses
from sodarcal_station.analyzer.analyses import AnalysisOutput, save_certificate

ANALYSES: dict[str, Callable[[AnalysisRequest, Archive, Config], AnalysisOutput | None]] = {
    "calibration": analyses.analyse_calibration,
    "audit": analyses.analyse_audit,
    "beam-scan": analyses.analyse_beam_scan,
}
ARCHIVE_POLL_S, ARCHIVE_DELAY_S = 0.1, 2.0
REQUEST_TIMEOUT_S = 5.0
"""The conductor repeats a request for as long as it wants the answer."""
RETRY_S = 300.0
"""The time between attempts to write a certificate. Each repeats the analysis."""


class UnwrittenCertificate(BaseModel):
    """A request whose certificate could not be written, saved so that it is retried."""

    storage_key: ClassVar[str] = "UnwrittenCertificate"
    request: AnalysisRequest


class AnalyzerService(Service):
    """Answers each `AnalysisRequest` from the archive, and writes certificates and tilt logs."""

    listens = (AnalysisRequest, UnfinishedRecord)

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        self._request: AnalysisRequest | None = None
        self._requested_s = self._retry_at_s = 0.0
        self._response = context.store.load(AnalysisResponse)

    def on_connect(self) -> None:
        for procedure in ANALYSES:
            if result := self.context.store.load(Result, procedure):
                self.context.publish(result)

    def on_message(self, message: Message) -> None:
        if isinstance(message, AnalysisRequest) and message.procedure in ANALYSES:
            self._request, self._requested_s = message, self.context.monotonic()
        elif isinstance(message, UnfinishedRecord):
            self._retry_at_s = min(self._retry_at_s, self.context.monotonic() + ARCHIVE_DELAY_S)

    def tick(self) -> float:
        self._write_pending()
        request = self._request
        if request is None or self.context.monotonic() - self._requested_s > REQUEST_TIMEOUT_S:
            return 1.0
        if self._response is None or self._response.request != request:
            if (response := self._analyse(request)) is None:
                return ARCHIVE_POLL_S
            self._response = response
            self.context.store.save(response)
        self._request = None
        self.context.publish(self._response)
        return 1.0

    def _write_pending(self) -> None:
        if self.context.monotonic() < self._retry_at_s:
            return
        self._retry_at_s = self.context.monotonic() + RETRY_S
        for procedure in ANALYSES:
            if unwritten := self.context.store.load(UnwrittenCertificate, procedure):
                self._analyse(unwritten.request)
        # The recorder reports an archive that cannot be read.
        with suppress(InputError, OSError), opened(self.context.config.station.data_dir) as archive:
            for run in list(archive.each(UnfinishedRecord)):
                if not self.context.store.load(UnfinishedRecord, run.id):
                    self._keep_tilt_log(run, archive)

    def _keep_tilt_log(self, run: UnfinishedRecord, archive: Archive) -> None:
        context = self.context
        try:
            if analyses.save_tilt_log(run, archive, context.config):
                context.store.save(run, run.id)
                text = f"the tilt log is in {run.folder}, which `sodarcal calibrate` can read"
                context.event("info", "tilt-log", text, run.command_id)
        except (InputError, OSError) as error:
            context.disk_failed(error)

    def _analyse(self, request: AnalysisRequest) -> AnalysisResponse | None:
        context, config = self.context, self.context.config
        try:
            if (archive := Archive.for_reading(config.station.data_dir, context.now)) is None:
                return None
            with closing(archive):
                output = ANALYSES[request.procedure](request, archive, config)
        except SodarcalError as error:
            return AnalysisResponse(request=request, reason=str(error))
        except (sqlite3.Error, OSError) as error:  # it is tried again while the request is repeated
            context.disk_failed(error)
            return None
        try:
            if output and request.final:
                self._publish_result(request, output)
        except (SodarcalError, OSError) as error:
            context.disk_failed(error)
            context.store.save(UnwrittenCertificate(request=request), request.procedure)
            reason = f"the certificate cannot be written: {error}. The result follows once it can"
            return AnalysisResponse(request=request, reason=reason)
        return AnalysisResponse(request=request, figures=output.figures) if output else None

    def _publish_result(self, request: AnalysisRequest, output: AnalysisOutput) -> None:
        context, procedure, figures = self.context, request.procedure, output.figures
        name = f"{request.since:%Y%m%dT%H%M%SZ}-{procedure}"
        folder = context.config.station.data_dir / "certificates" / name
        path, now = str(save_certificate(output, context.config, folder)), context.now()
        record = ResultRecord(
            time=now,
            procedure=procedure,
            command_id=request.id,
            certificate=path,
            figures=figures,
            span=(request.since, request.until),
            settings=output.settings,
        )
        context.publish(record)
        result = Result(procedure=procedure, id=request.id, time=now, certificate=path, **figures)
        context.store.save(result, procedure)
        context.store.delete(UnwrittenCertificate, procedure)
        context.publish(result)


build = AnalyzerService
