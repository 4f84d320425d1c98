"""The two ways in which heliospec says no."""


class HeliospecError(Exception):
    """Something that the user must put right. The message is one line: what, where, and what to do."""


class UnavailableError(HeliospecError):
    """A server, port or disk has failed in a way that may pass. Services retry; commands give up."""


def reason(error: BaseException) -> str:
    """An outside exception as part of one line."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(str(text).split())[:300]


def shown(text: object) -> str:
    """Untrusted text, quoted and cut short for a message."""
    whole = str(text)
    return '"' + "".join(c if c.isprintable() else "?" for c in whole[:60]) + ('…"' if len(whole) > 60 else '"')


def not_installed(what: str, error: ModuleNotFoundError) -> str:
    """For a station's light install, which leaves the large libraries out."""
    library = str(error.name).partition(".")[0]
    return (
        f"{what} needs {library}, which is not installed; install the whole of heliospec, with `pip install .` in "
        "its checkout in place of `pip install ./station`"
    )


class ArgumentError(HeliospecError, TypeError):
    """A function was given the wrong kind of thing."""
