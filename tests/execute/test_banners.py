"""What XLA and JAX log while a verb computes."""

import logging

import pytest
from jax._src.lib import utils

from epijax.execute.compiling import banners
from epijax.execute.compiling.runtime import computing


@pytest.fixture
def levels(monkeypatch):
    monkeypatch.setattr(banners, "HAD_XLA_LOG_LEVEL", False)
    monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", "1")
    monkeypatch.setattr(utils, "absl_set_min_log_level", (seen := []).append)
    return seen


def test_banners_are_off_until_the_last_verb_ends_and_faults_still_show(levels, caplog):
    bridge = logging.getLogger("jax._src.xla_bridge")
    with computing():
        with computing():
            bridge.warning("An NVIDIA GPU may be present on this machine, but a CUDA-enabled jaxlib is not installed.")
            bridge.warning("CUDA backend failed to initialize")
        assert levels[-1] == 3
    assert levels[-1] == 1 and caplog.messages == ["CUDA backend failed to initialize"]


@pytest.mark.parametrize(("level", "was_first"), [("0", False), ("2", False), ("1", True)])
def test_the_users_level_stays(levels, monkeypatch, level, was_first):
    monkeypatch.setattr(banners, "HAD_XLA_LOG_LEVEL", was_first)
    monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", level)
    with computing():
        assert levels == []
