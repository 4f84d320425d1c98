FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE NOTICE ./
COPY shared shared
COPY services services
COPY grafana/dashboards grafana/dashboards
COPY grafana/provisioning grafana/provisioning
RUN python -m venv /opt/heliospec && /opt/heliospec/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11.13-slim-bookworm
# A new named volume takes its owner from this folder.
RUN useradd --uid 10001 --create-home --home-dir /var/lib/heliospec heliospec
COPY --from=build /opt/heliospec /opt/heliospec
ENV PATH=/opt/heliospec/bin:$PATH
USER 10001
WORKDIR /var/lib/heliospec
ENTRYPOINT ["heliospec"]
CMD ["--help"]
