FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY app app
RUN python -m venv /opt/footlights \
    && /opt/footlights/bin/pip install --no-cache-dir --constraint constraints.txt ".[cluster,otel]"

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home footlights \
    && install --directory --owner footlights --group footlights /data
COPY --from=build /opt/footlights /opt/footlights
COPY docker/healthcheck.py /opt/healthcheck.py

# A container's loopback cannot be published, so the limit belongs in `--publish 127.0.0.1:...`.
ENV PATH=/opt/footlights/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    FOOTLIGHTS_HOST=0.0.0.0 \
    FOOTLIGHTS_PORT=8000 \
    FOOTLIGHTS_DATABASE_URL=sqlite:////data/footlights.db

USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s CMD ["python", "/opt/healthcheck.py"]
ENTRYPOINT ["footlights"]
CMD ["demo", "--insecure"]
