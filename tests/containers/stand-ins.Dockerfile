# Stand-ins for the two base images, for a machine that reaches no registry. See run.sh.
FROM debian-python AS python
COPY wheels /wheels
ENV PATH=/opt/python/bin:/usr/sbin:/usr/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels LANG=C.UTF-8
RUN python3 -m venv /opt/python && pip install async-timeout

FROM debian-postgres AS postgres
COPY postgres.sh /postgres.sh
ENV PATH=/usr/lib/postgresql/15/bin:/usr/bin PGDATA=/var/lib/postgresql/data
RUN install --directory --owner postgres --group postgres --mode 700 $PGDATA /run/postgresql
USER postgres
STOPSIGNAL SIGINT
CMD ["sh", "/postgres.sh"]
