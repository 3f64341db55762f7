from tests.nets import conftest
from tests.nets.conftest import one_thread

__all__ = ["one_thread"]
collect_ignore_glob = conftest.collect_ignore_glob
