"""The online stage: operators and whole time loops in compiled code.

`engine` is the way in. `layout` packs an operator into flat arrays, `evaluation` reads them, and
`fixed` and `adaptive` integrate. The compiled functions work on raw pointers and check no bounds:
they rely on the checks of `packed`, made once for each operator, and on those of `engine`.
"""
