FROM python:3.12-slim

# LightGBM needs OpenMP.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*

COPY . /src
RUN pip install --no-cache-dir /src

RUN useradd --create-home bench
USER bench
WORKDIR /home/bench
RUN mkdir results

CMD ["feederlab", "--help"]
