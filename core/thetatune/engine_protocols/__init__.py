"""How engines are spoken to.

To add a protocol, subclass `Uci` in a file of its own, list it here, and name it in its games' `protocols`.
"""

from thetatune.engine_protocols.ucci import Ucci
from thetatune.engine_protocols.uci import Uci
from thetatune.engine_protocols.usi import Usi

PROTOCOLS: dict[str, Uci] = {protocol.name: protocol for protocol in (Uci(), Usi(), Ucci())}
