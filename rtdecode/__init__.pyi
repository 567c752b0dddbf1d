from . import group as group
from . import plots as plots
from . import reconstruction as reconstruction
from .decoding.decision import Decision as Decision
from .decoding.decoder import Decoder as Decoder
from .decoding.decoder import decision_table as decision_table
from .decoding.events import Event as Event
from .decoding.search import Searcher as Searcher
from .evaluation.estimator import Estimator as Estimator
from .evaluation.estimator import SpeechKFold as SpeechKFold
from .evaluation.evaluate import evaluate as evaluate
from .evaluation.evaluation import Evaluation as Evaluation
from .io.as_raw import read_raw as read_raw
from .io.importing.decoder import import_decoder as import_decoder
from .io.importing.mtrf import import_mtrf as import_mtrf
from .io.trials import read_trials as read_trials
from .lab.calibration import calibrate as calibrate
from .lab.online import Live as Live
from .live.offline import decode as decode
from .models.model import Model as Model
from .models.model import load_model as load_model
from .models.trial import Trial as Trial
from .papers.koskinen.screening import channel_fits as channel_fits
from .speech.own import Features as Features
from .support.errors import InputError as InputError
from .training.train import train as train

__version__: str
