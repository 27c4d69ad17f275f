# From the repository's root:  docker build -f deploy/Dockerfile -t stream-agg .
FROM python:3.11-slim

ENV PATH=/opt/stream-agg/bin:$PATH
ENV STREAM_AGG_CACHE=/opt/stream-agg/kernels
# Kernels are cached by processor model, and the image will run on another one than built it.
ENV NUMBA_CPU_NAME=generic

# Nothing unpinned comes in, and `pip check` fails the build if the list has fallen behind.
RUN --mount=target=/source \
    python -m venv /opt/stream-agg \
    && pip install --no-cache-dir --no-deps -r /source/deploy/requirements.txt /source \
    && pip check \
    && python -c "from stream_agg._engine.warmup import compile_kernels; compile_kernels(print)" \
    && python -c "from stream_agg._service.router.merge import compile_merge; compile_merge()" \
    && python -c "from stream_agg._formats.readers.skeletons import compile_scan; compile_scan()" \
    && chmod -R a+rX "$STREAM_AGG_CACHE"

# A number, so that Kubernetes can check runAsNonRoot.
USER 10001:10001
EXPOSE 8080 9464 9465
ENTRYPOINT ["stream-agg"]
CMD ["run", "--http", "0.0.0.0:9464"]
