from . import group as group
from . import plots as plots
from . import reconstruction as reconstruction
from .decoding.decision import Decision as Decision
from .decoding.decoder import Decoder as Decoder
from .decoding.events import Event as Event
from .decoding.searcher import Searcher as Searcher
from .decoding.table import decision_table as decision_table
from .evaluation.estimator import Estimator as Estimator
from .evaluation.estimator import SpeechKFold as SpeechKFold
from .evaluation.evaluate import evaluate as evaluate
from .evaluation.evaluation import Evaluation as Evaluation
from .files.as_raw import read_raw as read_raw
from .files.trials import read_trials as read_trials
from .importing.decoder import import_decoder as import_decoder
from .importing.mtrf import import_mtrf as import_mtrf
from .live.offline import decode as decode
from .live.online import Live as Live
from .models.channel_fits import channel_fits as channel_fits
from .models.model import Model as Model
from .models.model import load_model as load_model
from .models.train import train as train
from .models.trial import Trial as Trial
from .rig.calibrate import calibrate as calibrate
from .speech.own import Features as Features
from .support.errors import InputError as InputError

__version__: str
