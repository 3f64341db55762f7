from importlib.util import find_spec

import pytest

collect_ignore_glob = [] if all(find_spec(name) for name in ("torch", "mlflow")) else ["test_*.py"]


@pytest.fixture(autouse=True, scope="package")
def one_thread():
    """Test processes run side by side, and PyTorch's threads spin while they wait for a core."""
    import torch

    torch.set_num_threads(1)
