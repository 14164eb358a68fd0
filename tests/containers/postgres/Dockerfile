# Stands in for the `postgres` image. It heeds the variables and the volume that docker-compose.yml uses.
ARG BASE
FROM $BASE
# The server's package is only unpacked, since installing it would bring in LLVM, Perl and a cluster.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libicu72 libldap-2.5-0 libpq5 libxml2 tzdata \
    && cd /tmp && apt-get download postgresql-15 postgresql-client-15 \
    && for package in *.deb; do dpkg --extract "$package" /; done \
    && rm -rf *.deb /var/lib/apt/lists/* \
    && useradd --system postgres \
    && install --directory --owner postgres --mode 700 /var/lib/postgresql/data /var/run/postgresql
COPY start /usr/local/bin/
LABEL stand-in=true
ENV PATH=/usr/lib/postgresql/15/bin:$PATH PGDATA=/var/lib/postgresql/data
USER postgres
STOPSIGNAL SIGINT
ENTRYPOINT ["start"]
