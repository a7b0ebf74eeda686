FROM python:3.11-slim AS build
RUN python -m venv /opt/surestep
WORKDIR /source
COPY constraints.txt .
# The default build of torch brings several gigabytes of CUDA, which Surestep never uses. uv finds the CPU build.
RUN pip install --no-cache-dir uv \
 && uv pip install --no-cache --python /opt/surestep --constraint constraints.txt --torch-backend cpu --compile-bytecode torch
COPY . .
RUN /opt/surestep/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/surestep /opt/surestep
RUN useradd --uid 10001 --create-home surestep && install -d -o surestep /data
USER 10001
WORKDIR /data
# Compiled code is cached in the volume, so that only the first start waits for it.
ENV PATH=/opt/surestep/bin:$PATH SURESTEP_HOME=/data XDG_CACHE_HOME=/data/cache SURESTEP_HOST=0.0.0.0 SURESTEP_PORT=8000
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=3m \
  CMD ["python", "-c", "import os, urllib.request; urllib.request.urlopen(f'http://127.0.0.1:{os.environ[\"SURESTEP_PORT\"]}/readyz')"]
# The service refuses to listen beyond loopback without a key, so run it with -e SURESTEP_API_KEYS=...
ENTRYPOINT ["surestep"]
CMD ["serve"]
