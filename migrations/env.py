"""Runs in the transaction that thetatune_server.storage.migrate has opened."""

from alembic import context

from thetatune_server.storage.schema import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True)
context.run_migrations()
