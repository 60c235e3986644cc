"""How large a model the applications will build."""

from agent_runtime.model.errors import InputError

MOST_NONZEROS = 500_000_000  # about 6 GiB of matrix, and well within 32-bit indices


def check_size(nonzeros: float, cure: str) -> None:
    """Refuse a model before any memory is taken for it. `cure` names what to reduce."""
    if nonzeros > MOST_NONZEROS:
        raise InputError(
            f"the model would have about {nonzeros:,.0f} nonzeros, over the limit of {MOST_NONZEROS:,}; "
            f"use fewer {cure}"
        )
