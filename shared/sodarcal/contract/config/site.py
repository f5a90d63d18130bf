"""The site record of the IEA recommended practices for SODARs, section 6."""

from sodarcal.contract.validation import Strict


class Site(Strict):
    pass
