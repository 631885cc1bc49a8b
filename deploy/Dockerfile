# From the repository's root: docker build -f deploy/Dockerfile -t gridhelm .
FROM python:3.11-slim-bookworm AS build
COPY . /src
RUN python -m venv /opt/gridhelm \
    && /opt/gridhelm/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src
# Compiled for this machine's processor. On another kind, the first start compiles the kernels again.
ENV NUMBA_CACHE_DIR=/var/cache/gridhelm
# Plans with recourse, without it, with limits of the cells and with outages each have kernels of their own.
WORKDIR /src/examples
RUN /opt/gridhelm/bin/gridhelm plan site.toml --forecast forecast.csv \
    && /opt/gridhelm/bin/gridhelm plan site.toml --forecast forecast.csv --set risk.recourse=false \
    && /opt/gridhelm/bin/gridhelm plan site.toml --forecast forecast.csv --set battery.cells.max_v=3.55 \
    && /opt/gridhelm/bin/gridhelm plan wind-hydrogen/site.toml --forecast wind-hydrogen/forecast.csv \
        --set planning.horizon_hours=24 --set grid.outage.daily_probability=0.5 --set grid.outage.duration_hours=2

FROM python:3.11-slim-bookworm
RUN useradd --system --uid 848 --user-group --groups dialout --home-dir /var/lib/gridhelm gridhelm \
    && install --directory --owner gridhelm --group gridhelm /var/lib/gridhelm
COPY --from=build /opt/gridhelm /opt/gridhelm
COPY --from=build --chown=gridhelm:gridhelm /var/cache/gridhelm /var/cache/gridhelm
COPY deploy/healthcheck.py /opt/gridhelm/
ENV PATH=/opt/gridhelm/bin:$PATH \
    GRIDHELM_DATA_DIR=/var/lib/gridhelm \
    NUMBA_CACHE_DIR=/var/cache/gridhelm \
    PYTHONUNBUFFERED=1
USER 848
WORKDIR /var/lib/gridhelm
VOLUME /var/lib/gridhelm
EXPOSE 8480
HEALTHCHECK --interval=15s --timeout=10s --start-period=2m CMD ["python", "/opt/gridhelm/healthcheck.py"]
ENTRYPOINT ["gridhelm"]
CMD ["run", "/etc/gridhelm/site.toml", "--host", "0.0.0.0"]
