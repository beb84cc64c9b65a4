"""The keys of a stock's model file."""

from jaxassess.io.schema import Positive, Section, TableName, Values
from jaxassess.kinds.spec import ModelSpec, StatedBiology


class StockData(Section):
    numbers: TableName
    """At the start of each year. Those of the year after the last, if there are any, are its survivors."""
    f: TableName
    catch_numbers: TableName | None = None
    landings_numbers: TableName | None = None
    discards_numbers: TableName | None = None


class StockBiology(StatedBiology):
    landings_weight: Values | None = None
    discards_weight: Values | None = None
    f_before_spawning: Values | None = None
    m_before_spawning: Values | None = None


class StockSpec(ModelSpec):
    plus_group: bool = True
    max_f: Positive = 3.0
    data: StockData
    biology: StockBiology
