"""Synthetic documents in the form of ENTSO-E's API."""

from itertools import count

SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
SPAIN, GERMANY = "10YES-REE------0", "10Y1001A1001A82H"
_serial = count()


def series(start, end, prices, minutes=60, area=SPAIN, curve="A03", auction=None, contract="A01"):
    """Return a time series whose `prices` are by position."""
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{price}</price.amount></Point>\n"
        for n, price in prices.items()
    )
    return f"""<TimeSeries><mRID>{next(_serial)}</mRID>
<in_Domain.mRID codingScheme="A01">{area}</in_Domain.mRID>
<contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type>
<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>
{f"<{SEQUENCE}>{auction}</{SEQUENCE}>" if auction else ""}<curveType>{curve}</curveType>
<Period><timeInterval><start>{start}Z</start><end>{end}Z</end></timeInterval>
<resolution>PT{minutes}M</resolution>
{points}</Period></TimeSeries>
"""


def publication(*parts):
    return f"""<?xml version="1.0" encoding="utf-8"?>
<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">
<mRID>{next(_serial)}</mRID><type>A44</type>
{"".join(parts)}</Publication_MarketDocument>
"""


def acknowledgement(reason):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<Acknowledgement_MarketDocument
  xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">
<Reason><code>999</code><text>{reason}</text></Reason></Acknowledgement_MarketDocument>
"""
