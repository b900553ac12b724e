"""The model kinds that a study file can name."""

from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.models.hivar.settings import HivarSettings
from macrovol.models.multisector.settings import MultisectorSettings
from macrovol.models.protocol import ModelSettings
from macrovol.models.svmvar.settings import SvmvarSettings

KINDS: dict[str, type[ModelSettings]] = {
    "hcsv": HcsvSettings,
    "bvar": BvarSettings,
    "bvar-sv": BvarSvSettings,
    "gfsv": GfsvSettings,
    "hivar": HivarSettings,
    "svmvar": SvmvarSettings,
    "multisector": MultisectorSettings,
}
