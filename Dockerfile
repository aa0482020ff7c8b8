# Untested: this image has not been built.
FROM python:3.13-slim
COPY pyproject.toml README.md LICENSE /source/
COPY streamer /source/streamer
RUN pip install --no-cache-dir '/source[sparkplug]' && rm -r /source \
    && useradd --system streamer && install -d -o streamer /state
USER streamer
VOLUME /state
ENTRYPOINT ["streamer"]
CMD ["--help"]
