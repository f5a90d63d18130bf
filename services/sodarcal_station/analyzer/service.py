"""Answers the conductor's requests with a running estimate, and at the end with the result."""

from contextlib import closing

from sodarcal.analysis.tilt import Calibration, calibrate
from sodarcal.contract.messages import AnalysisRequest, Estimate, Message, Result
from sodarcal.contract.records import ResultRecord
from sodarcal.errors import NoResultError, SodarcalError
from sodarcal.runtime.archive import Archive
from sodarcal.runtime.profile_records import from_records
from sodarcal.runtime.service import Context, Service
from sodarcal_station.analyzer.campaign import Campaign
from sodarcal_station.analyzer.certificate import file_calibration

ARCHIVE_POLL_S = 0.1
REQUEST_LASTS_S = 5.0
"""The conductor repeats a request for as long as it wants the answer."""


class Analyzer(Service):
    listens = (AnalysisRequest,)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._request: AnalysisRequest | None = None
        self._asked_s = 0.0
        self._answer = context.store.recall(Estimate)

    def on_connect(self) -> None:
        if result := self.context.store.recall(Result, "calibration"):
            self.context.publish(result)

    def on_message(self, message: Message) -> None:
        if isinstance(message, AnalysisRequest):
            self._request, self._asked_s = message, self.context.monotonic()

    def tick(self) -> float:
        request = self._request
        if request is None or self.context.monotonic() - self._asked_s > REQUEST_LASTS_S:
            return 1.0
        if self._answer is None or self._answer.request != request:
            if (campaign := self._load(request)) is None:
                return ARCHIVE_POLL_S
            self._answer = self._analyse(request, campaign)
            self.context.store.remember(self._answer)
        self._request = None
        self.context.publish(self._answer)
        return 1.0

    def _load(self, request: AnalysisRequest) -> Campaign | None:
        if archive := Archive.for_reading(self.context.config.station.data_dir):
            with closing(archive):
                return Campaign.load(archive, request.since, request.until)
        return None

    def _analyse(self, request: AnalysisRequest, campaign: Campaign) -> Estimate:
        config = self.context.config
        try:
            if not campaign.stands:
                raise NoResultError("the platform stood still through no whole period")
            calibration = calibrate(
                from_records(campaign.profiles),
                campaign.stands,
                tilt_toward=config.tilt.toward if config.tilt else "u",
                beams=config.sodar.beams,
                first_beam_azimuth_deg=config.sodar.first_beam_azimuth_deg,
                rain=campaign.rain,
                target_sigma_deg=request.target_sigma_deg,
                row_spacing_m=config.sodar.row_spacing_m,
                temperature_c=campaign.conditions.get("temperature_c"),
            )
            if request.final:
                self._publish_result(request, calibration, campaign)
        except SodarcalError as error:
            return Estimate(request=request, reason=str(error))
        except OSError as error:
            return Estimate(request=request, reason=f"the certificate cannot be written: {error}")
        return Estimate(request=request, figures=calibration.summary())

    def _publish_result(
        self, request: AnalysisRequest, calibration: Calibration, campaign: Campaign
    ) -> None:
        context, figures = self.context, calibration.summary()
        name = f"{request.since:%Y%m%dT%H%M%SZ}-calibration"
        folder = context.config.station.data_dir / "certificates" / name
        path = str(file_calibration(calibration, campaign, context.config, folder))
        now = context.now()
        context.publish(
            ResultRecord(
                time=now,
                procedure="calibration",
                command_id=request.id,
                certificate=path,
                figures=figures,
            )
        )
        result = Result(
            procedure="calibration", id=request.id, time=now, certificate=path, **figures
        )
        context.store.remember(result, result.procedure)
        context.publish(result)


build = Analyzer
