"""What a surrogate is made of, as plain checked arrays: the basis, the forms and the dynamics."""
