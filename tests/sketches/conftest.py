import pytest


@pytest.fixture(params=[512, 256, 0])
def each_variant(request, each_engine):
    """Each engine, and the accelerator with AVX-512, with AVX2 and with neither."""
    if each_engine == "python":
        yield
        return
    native = request.getfixturevalue("native")
    native.limit_vector_bits(request.param)
    yield
    native.limit_vector_bits(512)
