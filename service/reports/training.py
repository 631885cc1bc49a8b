"""Training's progress, a line for each iteration."""

from collections.abc import Callable

import typer

from optimizer.storage_values import Progress


def bounds_printer(currency: str, *, err: bool) -> Callable[[Progress], None]:
    def show(step: Progress) -> None:
        if step.iteration == 1:
            lower, upper = (f"{side} bound, {currency}" for side in ("Lower", "Upper"))
            typer.echo(f"Iteration {lower:>18} {upper:>18} {'Gap':>8} {'Cuts':>7}", err=err)
        bounds = f"{step.lower_bound:18,.2f} {step.upper_bound:18,.2f}"
        typer.echo(f"{step.iteration:9} {bounds} {step.gap:8.1%} {step.cuts:7,}", err=err)

    return show
