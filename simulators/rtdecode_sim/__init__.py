"""Simulators for rtdecode: a listener, speech for them to hear, and replay over the network."""

from rtdecode_sim.bids import write_bids_study
from rtdecode_sim.faults import Faults
from rtdecode_sim.listener import Listener
from rtdecode_sim.replay import Replay
from rtdecode_sim.speech import babble, sentences
from rtdecode_sim.word_streams import word_stream

__all__ = ["Faults", "Listener", "Replay", "babble", "sentences", "word_stream", "write_bids_study"]
