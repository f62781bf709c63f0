"""`variant` runs a test on every setting of every class, and `kind` on one setting of each."""

import pytest

from tests.sketches.variants import CLASSES, VARIANTS


@pytest.fixture(params=VARIANTS.values(), ids=list(VARIANTS))
def variant(request):
    return request.param


@pytest.fixture(params=CLASSES.values(), ids=list(CLASSES))
def kind(request):
    return request.param
