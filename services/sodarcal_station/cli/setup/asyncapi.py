"""`sodarcal asyncapi`: prints the MQTT interface as an AsyncAPI document."""

import json


def asyncapi() -> None:
    """Print the station's MQTT topics and messages as an AsyncAPI 3 document.

    Example:
      sodarcal asyncapi > asyncapi.json
    """
    from sodarcal.contract.asyncapi import document
    from sodarcal_station.simulator import trailer

    print(json.dumps(document(trailer), indent=2))
