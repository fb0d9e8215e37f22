"""The one door: all that `greeks`, `calibration` and the command use beyond the public surface.

Users are promised none of it.
"""

from jaxbarrier._checks import (
    SMALLEST_VOL,
    InputError,
    Numbers,
    Rule,
    array_library,
    as_numbers,
    choose,
    common_shape,
    enforce,
    finite,
    nan_unless,
    not_negative,
    on_host,
    ordered,
    positive,
    volatility,
)
from jaxbarrier._slips import warn
from jaxbarrier._terms import (
    all_rules,
    batch_shape,
    batch_shapes,
    map_numbers,
    own_shape,
    trade_shapes,
    with_fields,
    with_full_dates,
)
from jaxbarrier.contracts.base import SIDES
from jaxbarrier.contracts.batches import (
    Batch,
    by_kind,
    each_number,
    joined,
    merged,
    shape_of,
    with_rows,
)
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.field_names import changed, field_of, fields, shifted, unknown_field
from jaxbarrier.contracts.payoffs import call_or_put
from jaxbarrier.contracts.position import Book, Position, one_of
from jaxbarrier.contracts.quote import Quote
from jaxbarrier.contracts.scenario import after_holding, after_today
from jaxbarrier.contracts.smile_quote import POINTS, SmileQuote
from jaxbarrier.files.book_file import BookFile
from jaxbarrier.files.books import read_book, read_book_file
from jaxbarrier.files.dates import moment_of
from jaxbarrier.files.json_format import dated_json
from jaxbarrier.files.options import BookKeywords, ChainKeywords, ReadOptions, Source
from jaxbarrier.files.problems import FileError, Problem, printable
from jaxbarrier.files.quoted import (
    HESTON_STAND_IN,
    START_VOL,
    ByDelta,
    Quotes,
    is_call_or_put,
    plain_terms,
)
from jaxbarrier.files.quoted_books import read_quoted_book
from jaxbarrier.files.quotes import QuoteList, quotes_on, read_all_quotes
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.currency import deltas
from jaxbarrier.formulas.diffusion import dupire
from jaxbarrier.formulas.numerics.special import INVERSE_ROOT_TWO_PI, log_ratio, mills
from jaxbarrier.markets.heston import PARAMETERS as HESTON_PARAMETERS
from jaxbarrier.markets.market import CURVED
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.markets.pair import AnyMarket
from jaxbarrier.markets.vanna_volga import CONVENTIONS, Convention
from jaxbarrier.pricers.accuracy import RESOLUTIONS, Accuracy, resolution_for
from jaxbarrier.pricers.by_element import ByElement
from jaxbarrier.pricers.by_trade import ByTrade, general_forms
from jaxbarrier.pricers.curves import flattened
from jaxbarrier.pricers.forwards import (
    discounts_in,
    dividends_to_come,
    forwards_in,
    growth_in,
    integral,
    least_values,
    paid_in,
)
from jaxbarrier.pricers.life_tables import survival
from jaxbarrier.pricers.methods import (
    Method,
    element_prices,
    method_for,
    takes_curves,
    traced_prices,
)
from jaxbarrier.pricers.pairing import warn_of_unpaired_quantity
from jaxbarrier.pricers.price import checked_method, refuse_unresolved, unchecked_price
from jaxbarrier.runtime.blocks import BLOCK
from jaxbarrier.runtime.cache import on_new_program
from jaxbarrier.runtime.cluster import PATIENCE, ClusterError
from jaxbarrier.runtime.devices import on_cpu, runs_now_on_cpu
from jaxbarrier.runtime.memory import aligned_empty
from jaxbarrier.runtime.padding import padded_size, with_last_repeated
from jaxbarrier.runtime.program import Program
from jaxbarrier.runtime.threads import started
from jaxbarrier.runtime.tuning import repays_own_program
from jaxbarrier.runtime.unstable import is_traced
from jaxbarrier.runtime.workers import in_order, on_all_devices
