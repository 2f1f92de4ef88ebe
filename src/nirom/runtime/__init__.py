"""The online stage: operators and whole time loops in compiled code.

`queries` answers a surrogate's calls by the `Runner` of its model. `engine` is the way into compiled code:
`layout` packs an operator into flat arrays, `evaluation` reads them, and `fixed` and `adaptive` integrate.
The compiled functions work on raw pointers and check no bounds. They rely on the checks of `packed`, made
once for each operator, and on those of `engine`.
"""
