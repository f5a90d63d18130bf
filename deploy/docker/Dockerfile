FROM python:3.11.11-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends libportaudio2 libsndfile1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --create-home --home-dir /var/lib/sodarcal sodarcal

RUN --mount=target=/source pip install --no-cache-dir '/source[pi]'

COPY deploy/docker/bin/ /usr/local/bin/
COPY deploy/mosquitto/station.* ansible/filter_plugins/passwords.py /usr/local/share/sodarcal/

ENV SODARCAL_CONFIG=/var/lib/sodarcal/station.toml \
    OPENBLAS_NUM_THREADS=1 MPLCONFIGDIR=/tmp/matplotlib LG_WD=/tmp PYTHONUNBUFFERED=1
USER sodarcal
CMD ["sodarcal", "--help"]
