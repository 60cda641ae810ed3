"""`queuesplit compile`."""

from queuesplit.commands.output import say


def command() -> None:
    """Compile the inner loops now, so that the first large solve need not. It takes about half a minute, once."""
    from queuesplit.solvers.warm_up import compile_kernels

    compile_kernels()
    say("The inner loops are compiled.")
