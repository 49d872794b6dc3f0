"""One adapter an R tool.

Every module here is found by listing the folder, and may define:

``WITNESSES``
    Its `smallsample.r.witness.Witness` objects.
``EXPORTS``
    A dict of the functions that become ``smallsample.r.NAME``.
``QUESTIONS``
    A dict of functions ``(call, **arguments)`` that answer later questions about a result
    that R computed; see `smallsample.r.engine.REngine`.
"""
