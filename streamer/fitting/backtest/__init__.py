"""How Streamer would have done on a history: cross-validation by component, through the engine."""

from streamer.fitting.backtest.folds import Backtest, cross_validate
from streamer.fitting.backtest.summary import Summary, summarise

__all__ = ["Backtest", "Summary", "cross_validate", "summarise"]
