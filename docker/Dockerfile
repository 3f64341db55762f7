# From the repository's root: docker build -f docker/Dockerfile [--build-arg TORCH_BUILD=cu130] .
FROM python:3.11-slim-bookworm

# PyTorch's name for a build. Those for CUDA bring their own libraries, so the host needs only its driver.
ARG TORCH_BUILD=cpu
# The owner of the city's folder on the host.
ARG USER_ID=1000

# Open3D, which simulates training data, does not load without these.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libegl1 libgl1 libgomp1 libusb-1.0-0 libx11-6 \
    && rm -rf /var/lib/apt/lists/*

ENV PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore
WORKDIR /source
COPY requirements.lock ./
RUN pip install --index-url "https://download.pytorch.org/whl/${TORCH_BUILD}" "$(grep -o '^torch==[0-9.]*' requirements.lock)"

COPY pyproject.toml README.md dagster.yaml workspace.yaml ./
COPY roofwright roofwright
COPY assets assets
COPY pipelines pipelines
COPY models models
COPY sql sql
WORKDIR /
RUN pip install --constraint /source/requirements.lock "/source[learn,postgres,remote,simulate]" \
    && ln -s "$(python -c 'from roofwright.paths import WORKSPACE; print(WORKSPACE)')" /opt/workspace \
    && useradd --create-home --uid "${USER_ID}" roofwright \
    && install --directory --owner roofwright /city /mlflow /opt/dagster /opt/dagster/storage
COPY docker/dagster.yaml docker/workspace.yaml /opt/dagster/

USER roofwright
WORKDIR /home/roofwright
ENV NUMBA_CACHE_DIR=/home/roofwright/.cache/numba
RUN python -c "from roofwright.engine.kernels import load_kernels; load_kernels()"

CMD ["roofwright", "--help"]
