import typer

from service.cli import options, serving
from service.errors import InputError


def run(
    site_file: options.SiteFile,
    changes: options.Changes = None,
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
    host: options.Host = options.DEFAULT_HOST,
    port: options.Port = options.DEFAULT_PORT,
    tls_cert: serving.TlsCert = None,
    tls_key: serving.TlsKey = None,
    allow_host: serving.AllowHost = None,
    webhook: serving.WebhookUrl = None,
) -> None:
    """Run the service on the site's devices."""
    from service.api.server import listen
    from service.cli.foreground import run_until_signalled, until_first_ends
    from service.clock import Clock
    from service.runtime import Service
    from service.site.load import load_site
    from service.site.wiring import wire
    from service.store.database import claim_database

    outside = serving.Serving(tls_cert, tls_key, allow_host, webhook)
    site = load_site(site_file, changes or ())
    devices = wire(site, site_file)
    if not devices:
        raise InputError(
            f"{site_file}: lists no [[device]]. To try it on a simulated plant, use `gridhelm demo --site`"
        )

    async def serve() -> None:
        with claim_database(data_dir, database_url) as database, listen(host, port) as listener:
            service = Service(site, devices, database, Clock())
            typer.echo(f"{site.site.name}: {len(devices)} devices, API at {outside.url(listener)}/docs")
            await until_first_ends(*outside.jobs(service, listener), service.run())

    run_until_signalled(serve())
